/** Keeps the current trees of an on-demand replica in its store, so that it works offline. */
import { base32 } from 'multiformats/bases/base32'
import { concat } from '../../blocks/bytes.ts'
import { isDamage } from '../../blocks/faults.ts'
import type { Link } from '../../blocks/link.ts'
import { sha256 } from '../../crypto/index.ts'
import type { FileSystem } from '../../fs/file-system.ts'
import { treesBehind } from '../../fs/reader.ts'
import { readCurrentTrees } from '../../root/current-tree.ts'
import { loadRoot } from '../../root/root-block.ts'
import type { Snapshot } from '../../root/snapshot.ts'
import type { LocalEnd } from './local-end.ts'
import { noteTreesAtHand, treesAtHand } from './remote-record.ts'

/** Call it before the heads are merged, so that a cut connection leaves no part of the merge out of reach. */
export async function fetchTreesOf(
  fs: FileSystem,
  heads: readonly Link[],
  signal?: AbortSignal,
): Promise<void> {
  const current = (await treesBehind(fs)) as Snapshot
  for (const head of heads) {
    const snapshot = await snapshotAt(current, head)
    if (snapshot) await readCurrentTrees(snapshot, current, signal)
  }
}

/** Catches up on what that leaves: a clone, a new key or mount, and what was merged without them. */
export async function fetchCurrentTrees(
  fs: FileSystem,
  local: LocalEnd,
  signal?: AbortSignal,
): Promise<void> {
  const current = (await treesBehind(fs)) as Snapshot
  const labels = Array.from(current.workspace.keyrings.values(), ({ key }) =>
    concat([key.label, key.temporalKey ?? key.snapshotKey]),
  )
  const keys = base32.baseEncode(sha256(concat(labels)))
  const last = await treesAtHand(local.state, keys)
  if (last === current.root.link) return
  const [held] = await local.held(last ? [last] : [])
  const isWhole = await readCurrentTrees(current, held && (await snapshotAt(current, held)), signal)
  if (isWhole) await noteTreesAtHand(local.state, keys, current.root.link)
}

async function snapshotAt(base: Snapshot, root: Link): Promise<Snapshot | undefined> {
  try {
    return base.movedTo(await loadRoot(base.workspace.blocks, root))
  } catch (error) {
    if (!isDamage(error)) throw error
    return undefined
  }
}
