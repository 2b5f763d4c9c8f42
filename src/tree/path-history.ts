/**
 * Editors save by writing a new file and renaming it over the old one. The new file's own history starts there,
 * and only the directory's shows that it went on from the old one.
 */
import { breathe, type Task } from '../blocks/task.ts'
import { hasId, type Lineage, nearestAncestor } from '../history/graph.ts'
import type { NodeRef } from './node.ts'
import { originsOf } from './origins.ts'

export class PathHistory {
  readonly #name: string
  readonly #task: Task | undefined
  /** The versions of the directory that are still to be looked at, newest first. It grows as they are. */
  readonly #directories: Map<string, NodeRef>
  readonly #unread: Iterator<NodeRef>
  /** By the id of a file's first version: the file whose place it took. */
  readonly #replaced = new Map<string, NodeRef>()
  /** Searches share their place in the history, so they take turns. */
  #lastSearch = Promise.resolve<NodeRef | undefined>(undefined)

  constructor(directory: NodeRef, name: string, task?: Task) {
    this.#name = name
    this.#task = task
    this.#directories = new Map([[directory.id, directory]])
    this.#unread = this.#directories.values()
  }

  /** The same version, with a past that goes on through each replacement. */
  extend(ref: NodeRef): NodeRef {
    return {
      id: ref.id,
      load: () => ref.load(),
      lineage: async (): Promise<Lineage<NodeRef>> => {
        const { parents, pure } = await ref.lineage()
        // A private rename writes a copy, which is the same save as its original.
        const first = pure && parents.length === 1 ? parents[0] : ref
        const isFirstFile =
          (await first.lineage()).parents.length === 0 && (await first.load()).kind === 'file'
        const replaced = isFirstFile ? await this.#replacedBy(first) : undefined
        if (replaced) return { parents: [this.extend(replaced)], pure: false }
        return { parents: parents.map((parent) => this.extend(parent)), pure }
      },
    }
  }

  /** Reads the directory's history no further than it has to, and never past a version that lacks the name. */
  #replacedBy({ id }: NodeRef): Promise<NodeRef | undefined> {
    const search = async (): Promise<NodeRef | undefined> => {
      for (let next; !this.#replaced.has(id) && !(next = this.#unread.next()).done; await breathe()) {
        this.#task?.step()
        await this.#read(next.value)
      }
      return this.#replaced.get(id)
    }
    return (this.#lastSearch = this.#lastSearch.then(search))
  }

  async #read(directory: NodeRef): Promise<void> {
    const entry = (await directory.load()).entries.get(this.#name)
    if (!entry) return
    const earlier: NodeRef[] = []
    for (const parent of (await directory.lineage()).parents) {
      if (!this.#directories.has(parent.id)) this.#directories.set(parent.id, parent)
      const old = (await parent.load()).entries.get(this.#name)
      if (old) earlier.push(old)
    }
    if (earlier.length > 0 && !hasId(earlier, entry)) await this.#noteChange(entry, earlier)
  }

  async #noteChange(entry: NodeRef, earlier: readonly NodeRef[]): Promise<void> {
    const origins = (await Promise.all(earlier.map((old) => originsOf(old)))).flat()
    if (await nearestAncestor(entry, (version) => hasId(origins, version))) return
    const [first, oldFirst] = [await firstVersionOf(entry), await firstVersionOf(earlier[0])]
    // A file that was put back would otherwise come before itself.
    const isNew =
      first.id !== oldFirst.id && !this.#replaced.has(first.id) && !this.#replaced.has(oldFirst.id)
    if (isNew && (await earlier[0].load()).kind === 'file') this.#replaced.set(first.id, earlier[0])
  }
}

async function firstVersionOf(ref: NodeRef): Promise<NodeRef> {
  let first = ref
  for (let parent; (parent = (await first.lineage()).parents.at(0)); await breathe()) first = parent
  return first
}
