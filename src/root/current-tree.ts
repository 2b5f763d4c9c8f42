/** Reads all that listing, writing and merging need of a version, so that a store which fetches on demand has it. */
import { hasCode } from '../blocks/errors.ts'
import { isDamage } from '../blocks/faults.ts'
import { checkSignal } from '../blocks/task.ts'
import { readAll } from '../tree/content.ts'
import { NO_ENTRIES } from '../tree/draft.ts'
import { listUnshared } from '../tree/entries.ts'
import { isSymlink, MAX_TARGET_BYTES, type NodeRef } from '../tree/node.ts'
import { originsOf } from '../tree/origins.ts'
import type { Section } from '../tree/section.ts'
import { TreeGuard } from '../tree/walk.ts'
import type { Snapshot } from './snapshot.ts'

/** Nodes that are read at once, and so fetched together. */
const BATCH_NODES = 1024

interface Step {
  readonly path: string
  readonly ref: NodeRef
  /** What was at the path in a version that has been read. */
  readonly old: NodeRef | undefined
}

/** What `earlier` has too is not read again. Damage is passed over: it shows when that path is used. */
export async function readCurrentTrees(
  snapshot: Snapshot,
  earlier: Snapshot | undefined,
  signal?: AbortSignal,
): Promise<void> {
  for (const path of snapshot.tops()) {
    if (!snapshot.isReadable(path) || snapshot.workspace.foreign.has(path)) continue
    const [tree, old] = await Promise.all(
      [snapshot, earlier].map((version) => unlessDamaged(async () => version?.tree(path))),
    )
    if (!tree || tree.ref.id === old?.ref.id) continue
    const guard = new TreeGuard([tree.ref], path)
    for (let work: Step[] = [{ path, ref: tree.ref, old: old?.ref }]; work.length > 0; checkSignal(signal)) {
      const batch = work.splice(-BATCH_NODES)
      const found = await Promise.all(
        batch.map((step) => unlessDamaged(() => readNode(tree.section, step, guard))),
      )
      work = work.concat(found.flatMap((steps) => steps ?? []))
    }
  }
}

/** Gives the entries that differ. */
async function readNode(section: Section, { path, ref, old }: Step, guard: TreeGuard): Promise<Step[]> {
  const node = await ref.load()
  await Promise.all([
    originsOf(ref, node),
    section.readKeys?.(ref),
    ...node.conflicts.map((listed) => listed.load()),
  ])
  if (node.content) {
    const size = await section.sizeOf(node.content)
    if (isSymlink(node) && size <= MAX_TARGET_BYTES) await readAll(section, node.content)
    return []
  }
  await guard.enter(ref, node, path)
  const before = await unlessDamaged(async () => (await old?.load())?.entries)
  const [entries, oldEntries] = await listUnshared([node.entries, before ?? NO_ENTRIES])
  return Array.from(entries, ([name, entry]) => ({
    path: `${path}/${name}`,
    ref: entry,
    old: oldEntries.get(name),
  })).filter((step) => step.ref.id !== step.old?.id)
}

/** A head can also be older than the key. */
function unlessDamaged<T>(read: () => Promise<T>): Promise<T | undefined> {
  return read().catch((error: unknown) => {
    if (!isDamage(error) && !hasCode(error, 'WRONG_KEY')) throw error
    return undefined
  })
}
