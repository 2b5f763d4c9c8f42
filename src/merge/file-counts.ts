/** Which files two trees differ in when places are ignored. Subtrees that both have, anywhere, cancel unread. */
import { append } from '../blocks/groups.ts'
import { breathe, type Task } from '../blocks/task.ts'
import { type Entries, listAll, listUnshared } from '../tree/entries.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'
import { versionsOf } from '../tree/origins.ts'
import { checkDepth, depthOf, loadAt } from '../tree/walk.ts'

/** A node, and how many more of it the later tree has than the earlier one. */
export interface Counted {
  readonly ref: NodeRef
  readonly path: string
  readonly count: number
}

/** The files that a node shows or lists, each under the key by which it is counted. */
export type FilesOf = (ref: NodeRef, node: TreeNode) => Promise<Map<string, NodeRef>>

/** Counts versions by their id. */
export async function versionsAt(ref: NodeRef, node: TreeNode): Promise<Map<string, NodeRef>> {
  const versions = (await versionsOf(ref, node)).map((version) => version.ref)
  return new Map([...versions, ...node.conflicts].map((version) => [version.id, version]))
}

/** Counts each node once, however many versions it holds. */
export async function holderAt(ref: NodeRef): Promise<Map<string, NodeRef>> {
  return new Map([[ref.id, ref]])
}

export class FileCounts {
  readonly #filesOf: FilesOf
  readonly #path: string
  readonly #task: Task | undefined
  readonly #known = new Map<string, Promise<Map<string, Counted>>>()

  /** `path` is that of the trees' tops. */
  constructor(filesOf: FilesOf, path: string, task?: Task) {
    this.#filesOf = filesOf
    this.#path = path
    this.#task = task
  }

  /** With no earlier tree, this is how many the later one has, and costs reading all of it. */
  async growth(earlier: NodeRef | undefined, later: NodeRef, key: string): Promise<number> {
    return (await this.between(earlier, later)).get(key)?.count ?? 0
  }

  between(earlier: NodeRef | undefined, later: NodeRef): Promise<Map<string, Counted>> {
    const pair = `${earlier?.id} ${later.id}`
    if (!this.#known.has(pair)) this.#known.set(pair, this.#count(earlier, later))
    return this.#known.get(pair)!
  }

  async #count(earlier: NodeRef | undefined, later: NodeRef): Promise<Map<string, Counted>> {
    const files = new Map<string, Counted>()
    const pending = new Map<string, Counted>()
    if (earlier) add(pending, earlier.id, { ref: earlier, path: this.#path, count: -1 })
    add(pending, later.id, { ref: later, path: this.#path, count: 1 })
    while (pending.size > 0) {
      const batch = await nextBatch([...pending.values()])
      for (const { ref } of batch) pending.delete(ref.id)
      const lists = await entriesToCount(batch)
      for (const counted of batch) {
        const { ref, path, count } = counted
        const node = await loadAt(ref, path)
        checkDepth(depthOf(path), path)
        for (const [key, file] of await this.#filesOf(ref, node)) add(files, key, { ref: file, path, count })
        for (const [name, entry] of lists.get(counted)!)
          add(pending, entry.id, { ref: entry, path: `${path}/${name}`, count })
        this.#task?.step(0, path)
        await breathe()
      }
    }
    return files
  }
}

/** The shards that the directories at one path share cancel unread, if those cancel in number. */
async function entriesToCount(
  batch: readonly Counted[],
): Promise<Map<Counted, ReadonlyMap<string, NodeRef>>> {
  const byPath = new Map<string, Counted[]>()
  for (const counted of batch) append(byPath, counted.path, counted)
  const lists = new Map<Counted, ReadonlyMap<string, NodeRef>>()
  for (const [path, group] of byPath) {
    const all: Entries<NodeRef>[] = []
    for (const { ref } of group) all.push((await loadAt(ref, path)).entries)
    const cancels = group.reduce((sum, { count }) => sum + count, 0) === 0
    const listed = await (cancels ? listUnshared(all) : Promise.all(all.map(listAll)))
    group.forEach((counted, index) => lists.set(counted, listed[index]))
  }
  return lists
}

function add(counts: Map<string, Counted>, key: string, counted: Counted): void {
  const count = counted.count + (counts.get(key)?.count ?? 0)
  if (count === 0) counts.delete(key)
  else counts.set(key, { ...counted, count })
}

/** Nodes that changed in place come first, then the smaller side, so that a moved directory meets its other end. */
async function nextBatch(pending: readonly Counted[]): Promise<readonly Counted[]> {
  const sides = [pending.filter(({ count }) => count < 0), pending.filter(({ count }) => count > 0)]
  if (sides.some(({ length }) => length === 0)) return pending
  const paths = sides.map((side) => new Set(side.map(({ path }) => path)))
  const inPlace = pending.filter(({ path }) => paths.every((taken) => taken.has(path)))
  if (inPlace.length > 0) return inPlace
  const sizes = [0, 0]
  for (const { ref, path, count } of pending)
    sizes[Number(count > 0)] += (await loadAt(ref, path)).entries.size
  return sides[Number(sizes[1] < sizes[0])]
}
