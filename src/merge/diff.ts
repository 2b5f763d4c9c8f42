/** The tree diff of both sections. */
import { withPath } from '../blocks/errors.ts'
import type { Task } from '../blocks/task.ts'
import { sameContent } from '../tree/content.ts'
import { sameApartFromTimes } from '../tree/metadata.ts'
import { sortNames } from '../tree/names.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'
import { childOf, type Subtree } from '../tree/section.ts'
import { loadAt, TreeGuard, type Visited, walkTree } from '../tree/walk.ts'

export interface Change {
  type: 'added' | 'removed' | 'modified' | 'moved'
  path: string
  /** For a move, the path in the older tree. */
  from?: string
}

/**
 * Modifications stream as they are found. Removals (children first) and then additions and moves
 * (parents first) follow at the end, since only then is it known which of them pair up as moves.
 */
export async function* diffTrees(
  from: Subtree,
  to: Subtree,
  path: string,
  task: Task,
): AsyncGenerator<Change> {
  const diff = new TreeDiff(from, to, path, task)
  yield* diff.modifications(from.ref, to.ref, path)
  yield* await diff.movements()
}

interface OneSided {
  readonly path: string
  readonly ref: NodeRef
}

/** What a node is known by when it turns up under another name. */
const identity = ({ ref, node }: Visited): string => node.copyOf ?? ref.id

class TreeDiff {
  readonly #from: Subtree
  readonly #to: Subtree
  readonly #task: Task
  readonly #guard: TreeGuard
  readonly #removed: OneSided[] = []
  readonly #added: OneSided[] = []

  constructor(from: Subtree, to: Subtree, path: string, task: Task) {
    this.#from = from
    this.#to = to
    this.#task = task
    this.#guard = new TreeGuard([from.ref, to.ref], path)
  }

  async *modifications(oldRef: NodeRef, newRef: NodeRef, path: string): AsyncGenerator<Change> {
    const { section: oldSection } = this.#from
    const { section: newSection } = this.#to
    const idsDecide = oldSection.epoch === newSection.epoch
    if (idsDecide && oldRef.id === newRef.id) return
    this.#task.step(0, path)
    const [before, after] = await Promise.all([loadAt(oldRef, path), loadAt(newRef, path)])
    if (before.kind !== after.kind) {
      this.#removed.push({ path, ref: oldRef })
      this.#added.push({ path, ref: newRef })
      return
    }
    if (await this.#differ(before, after)) yield { type: 'modified', path }
    if (after.kind === 'file') return

    await this.#guard.enter(newRef, after, path)
    const mayDiffer = (name: string): boolean =>
      !idsDecide || before.entries.get(name)?.id !== after.entries.get(name)?.id
    for (const name of sortNames(
      new Set([...before.entries.keys(), ...after.entries.keys()].filter(mayDiffer)),
    )) {
      const childPath = `${path}/${name}`
      try {
        const oldChild = await childOf(oldSection, before, name)
        const newChild = await childOf(newSection, after, name)
        if (oldChild && newChild) yield* this.modifications(oldChild, newChild, childPath)
        else if (oldChild) this.#removed.push({ path: childPath, ref: oldChild })
        else if (newChild) this.#added.push({ path: childPath, ref: newChild })
      } catch (error) {
        throw withPath(error, childPath)
      }
    }
  }

  async #differ(before: TreeNode, after: TreeNode): Promise<boolean> {
    if (!sameApartFromTimes(before.metadata, after.metadata)) return true
    if (!before.content || !after.content) return false
    return !(await sameContent(this.#from.section, before.content, after.content, this.#to.section))
  }

  async movements(): Promise<Change[]> {
    /** New path to old path. */
    const moves = new Map<string, string>()
    const removedTops = new Candidates()
    for (const { path, ref } of this.#removed) {
      const top = { path, ref, node: await loadAt(ref, path) }
      removedTops.add(identity(top), top)
    }

    // A node that is matched is not entered, so a moved directory costs one block however large it is.
    let added = await this.#expand(this.#to, this.#added, (visited) => {
      const source = removedTops.take(identity(visited))
      if (source) moves.set(visited.path, source.path)
      return source !== undefined
    })
    const holdsMove = new Set([...moves.keys()].flatMap(selfAndAncestors))
    const targets = new Candidates()
    for (const visited of added) if (!holdsMove.has(visited.path)) targets.add(identity(visited), visited)
    const sources = new Set(moves.values())
    const isInsideMove = (path: string): boolean =>
      selfAndAncestors(path)
        .slice(1)
        .some((above) => moves.has(above))
    const move = (source: Visited, target: Visited | undefined): boolean => {
      if (!target) return false
      moves.set(target.path, source.path)
      sources.add(source.path)
      for (const path of selfAndAncestors(target.path)) holdsMove.add(path)
      return true
    }
    const isFree = ({ path }: Visited): boolean => !holdsMove.has(path) && !isInsideMove(path)
    const removed = await this.#expand(
      this.#from,
      this.#removed,
      (visited) => sources.has(visited.path) || move(visited, targets.take(identity(visited), isFree)),
    )
    added = added.filter(({ path }) => !isInsideMove(path))

    // A file that was written anew under another name, as an import does, has moved too.
    const byContent = new Candidates()
    const hasContent = ({ node }: Visited): boolean => node.content !== undefined && node.content.size !== 0
    for (const visited of added.filter(hasContent)) byContent.add(visited.node.content!.fingerprint, visited)
    for (const source of removed.filter(hasContent)) {
      if (sources.has(source.path)) continue
      const isAlike = (target: Visited): boolean =>
        isFree(target) && sameApartFromTimes(source.node.metadata, target.node.metadata)
      move(source, byContent.take(source.node.content!.fingerprint, isAlike))
    }

    const changes: Change[] = []
    for (const { path } of removed.reverse()) if (!sources.has(path)) changes.push({ type: 'removed', path })
    for (const { path } of added) {
      const from = moves.get(path)
      changes.push(from === undefined ? { type: 'added', path } : { type: 'moved', path, from })
    }
    return changes
  }

  /** Lists the tops and what is below them, except below nodes that `isMatched` claims. */
  async #expand(
    { section }: Subtree,
    tops: OneSided[],
    isMatched: (visited: Visited) => boolean,
  ): Promise<Visited[]> {
    const all: Visited[] = []
    const visit = (visited: Visited): boolean => {
      all.push(visited)
      return !isMatched(visited)
    }
    for (const { path, ref } of tops) await walkTree({ section, ref }, path, visit, this.#task, this.#guard)
    return all
  }
}

function selfAndAncestors(path: string): string[] {
  const paths = []
  for (let end = path.length; end > 0; end = path.lastIndexOf('/', end - 1)) paths.push(path.slice(0, end))
  return paths
}

/** Nodes that may be one end of a move. Each is taken once, in path order. */
class Candidates {
  readonly #byKey = new Map<string, Set<Visited>>()

  add(key: string, visited: Visited): void {
    this.#byKey.set(key, (this.#byKey.get(key) ?? new Set<Visited>()).add(visited))
  }

  take(key: string, fits: (visited: Visited) => boolean = () => true): Visited | undefined {
    const candidates = this.#byKey.get(key)
    for (const candidate of candidates ?? []) {
      candidates!.delete(candidate)
      if (fits(candidate)) return candidate
    }
    return undefined
  }
}
