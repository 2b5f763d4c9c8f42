/** Reads all that listing, writing and merging need of a version, so that a store which fetches on demand has it. */
import { hasCode } from '../blocks/errors.ts'
import { isInvalid, isStoreDamage } from '../blocks/faults.ts'
import { checkSignal } from '../blocks/task.ts'
import { readAll } from '../tree/content.ts'
import { NO_ENTRIES } from '../tree/draft.ts'
import { listUnshared } from '../tree/entries.ts'
import { isSymlink, MAX_TARGET_BYTES, type NodeRef, type TreeNode } from '../tree/node.ts'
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

/** What `earlier` has too is not read again. False if a block could not be had, so that a later try may find more. */
export async function readCurrentTrees(
  snapshot: Snapshot,
  earlier: Snapshot | undefined,
  signal?: AbortSignal,
): Promise<boolean> {
  const reading = new Reading(signal)
  for (const path of snapshot.tops())
    if (snapshot.isReadable(path) && !snapshot.workspace.foreign.has(path))
      await reading.tree(path, snapshot, earlier)
  return reading.isWhole
}

class Reading {
  isWhole = true
  readonly #signal: AbortSignal | undefined

  constructor(signal: AbortSignal | undefined) {
    this.#signal = signal
  }

  async tree(path: string, ...versions: (Snapshot | undefined)[]): Promise<void> {
    const [tree, old] = await Promise.all(
      versions.map((version) => this.#unlessDamaged(async () => version?.tree(path))),
    )
    if (tree && tree.ref.id !== old?.ref.id)
      await this.#unlessDamaged(() => this.#below(tree.section, { path, ref: tree.ref, old: old?.ref }))
  }

  /** A damaged node is passed over. A tree past the limits is given up. */
  async #below(section: Section, top: Step): Promise<void> {
    const guard = new TreeGuard([top.ref], top.path)
    for (const work = [top]; work.length > 0; checkSignal(this.#signal)) {
      const batch = work.splice(-BATCH_NODES)
      const nodes = await Promise.all(
        batch.map(({ ref }) => this.#unlessDamaged(() => readNode(section, ref))),
      )
      for (const [index, node] of nodes.entries())
        if (node?.kind === 'directory') await guard.enter(batch[index].ref, node, batch[index].path)
      const found = await Promise.all(
        nodes.map((node, index) => this.#unlessDamaged(() => this.#changedEntries(node, batch[index]))),
      )
      for (const steps of found) for (const step of steps ?? []) work.push(step)
    }
  }

  async #changedEntries(node: TreeNode | undefined, { path, old }: Step): Promise<Step[]> {
    if (node?.kind !== 'directory') return []
    const before = await this.#unlessDamaged(async () => old?.load())
    const [entries, oldEntries] = await listUnshared([node.entries, before?.entries ?? NO_ENTRIES])
    const steps = Array.from(entries, ([name, ref]) => ({
      path: `${path}/${name}`,
      ref,
      old: oldEntries.get(name),
    }))
    return steps.filter((step) => step.ref.id !== step.old?.id)
  }

  /** The damage shows when that path is used. A head can also be older than the key. */
  #unlessDamaged<T>(read: () => Promise<T>): Promise<T | undefined> {
    return read().catch((error: unknown) => {
      if (isStoreDamage(error)) this.isWhole = false
      else if (!isInvalid(error) && !hasCode(error, 'WRONG_KEY')) throw error
      return undefined
    })
  }
}

async function readNode(section: Section, ref: NodeRef): Promise<TreeNode> {
  const node = await ref.load()
  await Promise.all([
    originsOf(ref, node),
    section.readKeys?.(ref),
    ...node.conflicts.map((listed) => listed.load()),
  ])
  const size = node.content && (await section.sizeOf(node.content))
  if (isSymlink(node) && size! <= MAX_TARGET_BYTES) await readAll(section, node.content!)
  return node
}
