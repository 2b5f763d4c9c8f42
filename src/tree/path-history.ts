/**
 * Editors save by writing a new file and renaming it over the old one. The new file's own history starts there,
 * and only the directory's shows that it went on from the old one.
 */
import { breathe, type Task } from '../blocks/task.ts'
import { hasId, type Lineage, nearestAncestor, sameIds } from '../history/graph.ts'
import { type Entries, listUnshared } from './entries.ts'
import { sortNames } from './names.ts'
import type { NodeRef } from './node.ts'
import { originsOf } from './origins.ts'

/** A version of the directory, and the name that the file had in it. */
interface Home {
  readonly directory: NodeRef
  readonly name: string
}

export class PathHistory {
  readonly #task: Task | undefined
  /** The versions of the directory that are still to be looked at, newest first. It grows as they are. */
  readonly #homes: Map<string, Home>
  readonly #unread: Iterator<Home>
  /** By the id of a file's first version: the file whose place it took. */
  readonly #replaced = new Map<string, NodeRef>()
  /** Searches share their place in the history, so they take turns. */
  #lastSearch = Promise.resolve<NodeRef | undefined>(undefined)

  constructor(directory: NodeRef, name: string, task?: Task) {
    this.#task = task
    this.#homes = new Map([[directory.id, { directory, name }]])
    this.#unread = this.#homes.values()
  }

  /**
   * The same version, with a past that goes on through each replacement. A private rename writes a copy,
   * and with `foldsCopies` that stands for the save alone, without its original.
   */
  extend(ref: NodeRef, foldsCopies = false): NodeRef {
    return {
      id: ref.id,
      load: () => ref.load(),
      lineage: async (): Promise<Lineage<NodeRef>> => {
        const { parents, pure } = await ref.lineage()
        const first = foldsCopies && pure && parents.length === 1 ? parents[0] : ref
        const isFirstFile =
          (await first.lineage()).parents.length === 0 && (await first.load()).kind === 'file'
        const replaced = isFirstFile ? await this.#replacedBy(first) : undefined
        if (replaced) return { parents: [this.extend(replaced, foldsCopies)], pure: false }
        return { parents: parents.map((parent) => this.extend(parent, foldsCopies)), pure }
      },
    }
  }

  /** Reads the directory's history no further than it has to, and never past a version that lacks the file. */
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

  async #read({ directory, name }: Home): Promise<void> {
    const { entries } = await directory.load()
    const entry = await entries.get(name)
    if (!entry) return
    const earlier: NodeRef[] = []
    for (const parent of (await directory.lineage()).parents) {
      const before = (await parent.load()).entries
      const oldName = (await before.get(name)) ? name : await formerName(entry, before, entries)
      if (oldName === undefined) continue
      if (!this.#homes.has(parent.id)) this.#homes.set(parent.id, { directory: parent, name: oldName })
      earlier.push((await before.get(oldName))!)
    }
    if (earlier.length > 0 && !hasId(earlier, entry)) await this.#noteChange(entry, earlier)
  }

  async #noteChange(entry: NodeRef, earlier: readonly NodeRef[]): Promise<void> {
    const origins = (await Promise.all(earlier.map((old) => originsOf(old)))).flat()
    if (await nearestAncestor(entry, (version) => hasId(origins, version))) return
    const first = await firstVersionOf(entry)
    if (this.#replaced.has(first.id) || (await earlier[0].load()).kind !== 'file') return
    // A file that was put back would otherwise come before itself.
    if (!(await this.#goesBackTo(earlier[0], first))) this.#replaced.set(first.id, earlier[0])
  }

  /** By descent, and by the replacements that are known so far. */
  async #goesBackTo(start: NodeRef, target: NodeRef): Promise<boolean> {
    const past = new Map([[start.id, start]])
    for (const [id, version] of past) {
      const replaced = this.#replaced.get(id)
      for (const older of replaced ? [replaced] : (await version.lineage()).parents) past.set(older.id, older)
      await breathe()
    }
    return past.has(target.id)
  }
}

/** The name that the entry had before, if this change of its directory renamed it. */
async function formerName(entry: NodeRef, ...versions: Entries<NodeRef>[]): Promise<string | undefined> {
  const [before, after] = await listUnshared(versions)
  const origins = await originsOf(entry)
  for (const name of sortNames(before.keys()).filter((each) => !after.has(each)))
    if (sameIds(await originsOf(before.get(name)!), origins)) return name
  return undefined
}

async function firstVersionOf(ref: NodeRef): Promise<NodeRef> {
  let first = ref
  for (let parent; (parent = (await first.lineage()).parents.at(0)); await breathe()) first = parent
  return first
}
