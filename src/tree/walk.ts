/** Walking a tree without letting a few blocks expand into endless work. */
import { withPath } from '../blocks/errors.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'
import { breathe, type Task } from '../blocks/task.ts'
import { listAll, WideEntries } from './entries.ts'
import { sortNames } from './names.ts'
import type { NodeRef, TreeNode } from './node.ts'
import type { Subtree } from './section.ts'

/** How many entries a walk may meet again before it checks what it is walking. */
const TOLERATED_REPEATS = 20_000

export function depthOf(path: string): number {
  return path.split('/').length - 2
}

export function checkDepth(depth: number, path: string): void {
  if (depth > LIMITS.depth) throw limitError('The depth of this path', LIMITS.depth, path)
}

export function loadAt(ref: NodeRef, path: string): Promise<TreeNode> {
  return ref.load().catch((error: unknown) => {
    throw withPath(error, path)
  })
}

/** All the entries of a node. */
export async function entriesAt(ref: NodeRef, path: string): Promise<ReadonlyMap<string, NodeRef>> {
  return listAt(await loadAt(ref, path), path)
}

export function listAt({ entries }: TreeNode, path: string): Promise<ReadonlyMap<string, NodeRef>> {
  return listAll(entries).catch((error: unknown) => {
    throw withPath(error, path)
  })
}

export async function descend(top: NodeRef, names: readonly string[]): Promise<NodeRef | undefined> {
  let ref: NodeRef | undefined = top
  for (const name of names) ref = ref && (await (await ref.load()).entries.get(name))
  return ref
}

/** Counts the paths below a node, and refuses a tree past the limits. Each distinct node is loaded once. */
export async function countEntries(top: NodeRef, topPath: string): Promise<number> {
  const counts = new Map<string, number>()
  async function count(ref: NodeRef, path: string, depth: number): Promise<number> {
    checkDepth(depth, path)
    let total = 0
    for (const [name, child] of await entriesAt(ref, path)) {
      total += 1 + (counts.get(child.id) ?? (await count(child, `${path}/${name}`, depth + 1)))
      if (total > LIMITS.treeEntries)
        throw limitError('The number of paths in this tree', LIMITS.treeEntries, topPath)
    }
    counts.set(ref.id, total)
    await breathe()
    return total
  }
  return count(top, topPath, depthOf(topPath))
}

/** Refuses a node that would reach past the depth limit at this path. Each distinct node is loaded once. */
export async function checkFits(top: NodeRef, topPath: string): Promise<void> {
  const deepest = new Map<string, number>()
  async function check(ref: NodeRef, path: string, depth: number): Promise<void> {
    checkDepth(depth, path)
    if ((deepest.get(ref.id) ?? -1) >= depth) return
    deepest.set(ref.id, depth)
    for (const [name, child] of await entriesAt(ref, path)) await check(child, `${path}/${name}`, depth + 1)
    await breathe()
  }
  await check(top, topPath, depthOf(topPath))
}

/**
 * Keeps a walk from expanding a few blocks into billions of paths. That takes directories that
 * occur again and again, so ordinary trees never pay for the count.
 */
export class TreeGuard {
  readonly #tops: readonly NodeRef[]
  readonly #topPath: string
  readonly #seen = new Set<string>()
  #repeats = 0
  #inShards = 0

  constructor(tops: readonly NodeRef[], topPath: string) {
    this.#tops = tops
    this.#topPath = topPath
  }

  /** Call with each directory before going through its entries. */
  async enter(ref: NodeRef, directory: TreeNode, path: string): Promise<void> {
    if (directory.entries.size > 0) checkDepth(depthOf(path) + 1, path)
    await breathe()
    if (this.#repeats > TOLERATED_REPEATS) return
    this.#repeats += this.#repeatsIn(ref, directory)
    if (this.#repeats > TOLERATED_REPEATS)
      for (const top of this.#tops) await countEntries(top, this.#topPath)
  }

  /** Different directories can share their shards, and then cost next to nothing to make. */
  #repeatsIn({ id }: NodeRef, { entries }: TreeNode): number {
    if (this.#seen.size === this.#seen.add(id).size) return entries.size
    if (entries instanceof WideEntries) this.#inShards += entries.size
    return this.#inShards > LIMITS.treeEntries ? Infinity : 0
  }
}

export interface Visited {
  readonly path: string
  readonly ref: NodeRef
  readonly node: TreeNode
}

/** Visits a node and all below it, parents first. `visit` returns false to skip what is below a directory. */
export async function walkTree(
  { ref: top }: Pick<Subtree, 'ref'>,
  topPath: string,
  visit: (visited: Visited) => boolean | void,
  task?: Task,
  guard = new TreeGuard([top], topPath),
): Promise<void> {
  async function step(ref: NodeRef, path: string): Promise<void> {
    const node = await loadAt(ref, path)
    task?.step(0, path)
    if (visit({ path, ref, node }) === false || node.kind === 'file') return
    await guard.enter(ref, node, path)
    const entries = await listAt(node, path)
    for (const name of sortNames(entries.keys())) {
      const childPath = `${path}/${name}`
      try {
        await step(entries.get(name)!, childPath)
      } catch (error) {
        throw withPath(error, childPath)
      }
      await breathe()
    }
  }
  await step(top, topPath)
}
