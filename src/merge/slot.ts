/** A node at its place in one of the trees that a merge looks at. Trees unfold into slots only as far as needed. */
import { hasId, nearestAncestor, sameIds } from '../history/graph.ts'
import { listUnshared } from '../tree/entries.ts'
import { sortNames } from '../tree/names.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'
import { type Loaded, originsOf, versionsOf } from '../tree/origins.ts'
import { listAt, loadAt } from '../tree/walk.ts'

/** What one rival head made of a slot that their base had. */
export interface View {
  readonly rival: Slot
  /** The slot in the base, and in the rival's head unless it is gone there. */
  readonly before: Slot
  readonly now: Slot | undefined
  /** If it is gone: what has its name there instead. */
  readonly successor: Slot | undefined
  readonly weMoved: boolean
  readonly theyMoved: boolean
  /** Whether a node that does not descend from the base's took its place. */
  readonly weReplaced: boolean
  readonly theyReplaced: boolean
  /** If it is gone: whether we moved it, or a directory above it that is gone too. */
  readonly isRescued: boolean
  /** If it is gone: whether we moved something out of it. */
  readonly weMovedOut: boolean
  /** If it is gone: whether that counts, under the delete policy. */
  readonly isDeleted: boolean
}

export class Slot {
  readonly ref: NodeRef
  readonly path: string
  readonly name: string
  readonly parent: Slot | undefined
  /** Stands for the whole tree. */
  readonly top: Slot
  /** Known once `load` has settled. `versions` are what the node stands for, apart from its conflicts. */
  node!: TreeNode
  versions!: readonly Loaded[]
  /** For a head's slot, known once `Rivals.look` has settled. */
  views!: readonly View[]
  /** Whether a move may concern this slot or one below it, so that it cannot be taken whole. */
  isExposed = false
  /** Those that were asked for so far. */
  readonly children = new Map<string, Slot>()
  #origins: Promise<readonly NodeRef[]> | undefined

  constructor(ref: NodeRef, path: string, parent?: Slot, name = '') {
    this.ref = ref
    this.path = path
    this.name = name
    this.parent = parent
    this.top = parent?.top ?? this
  }

  load(): this | Promise<this> {
    return this.versions ? this : this.#load()
  }

  async #load(): Promise<this> {
    this.node = this.ref.loadNow?.() ?? (await loadAt(this.ref, this.path))
    this.versions = await versionsOf(this.ref, this.node)
    return this
  }

  /** This and the next three are only for loaded slots. */
  child(name: string): Slot | undefined | Promise<Slot | undefined> {
    const entry = this.node.entries.get(name)
    return entry instanceof Promise
      ? entry.then((found) => this.#slotOf(name, found))
      : this.#slotOf(name, entry)
  }

  #slotOf(name: string, entry: NodeRef | undefined): Slot | undefined {
    if (entry && !this.children.has(name))
      this.children.set(name, new Slot(entry, `${this.path}/${name}`, this, name))
    return this.children.get(name)
  }

  /** Whether the slot shows or lists this version. */
  has(version: { id: string }): boolean {
    return hasId(this.versions, version) || hasId(this.node.conflicts, version)
  }

  /** Whether the nodes are one, apart from their keys and from who recorded them. */
  equals({ ref, node, versions }: Slot): boolean {
    return (this.node.copyOf ?? this.ref.id) === (node.copyOf ?? ref.id) || sameIds(this.versions, versions)
  }

  origins(): Promise<readonly NodeRef[]> {
    return (this.#origins ??= originsOf(this.ref, this.node))
  }

  /** Whether it is the other's node or a later version of it. Only a conflict links a file and a directory. */
  async continues(earlier: Slot): Promise<boolean> {
    if (this.ref.id === earlier.ref.id) return true
    const [{ node }, { node: old }] = [await this.load(), await earlier.load()]
    if (node.kind !== old.kind && node.conflicts.length + old.conflicts.length === 0) return false
    // A file that a directory hid is what is left of it once the directory is deleted.
    const origins = [...(await earlier.origins()), ...(old.kind === 'directory' ? old.conflicts : [])]
    return (await nearestAncestor(this.ref, (version) => hasId(origins, version))) !== undefined
  }

  isWithin(directory: Slot): boolean {
    return this === directory || this.parent?.isWithin(directory) === true
  }

  expose(): void {
    if (this.isExposed) return
    this.isExposed = true
    this.parent?.expose()
  }

  exposedBelow(): Slot[] {
    const children = sortNames(this.children.keys()).map((name) => this.children.get(name)!)
    return children.flatMap((child) => (child.isExposed ? [child, ...child.exposedBelow()] : []))
  }
}

/**
 * The names under which loaded slots do not all have the same entry, and those that are wanted anyway.
 * Sorted, since the order of a node's entries depends on whether it was read or just written.
 */
export async function differingNames(
  slots: readonly Slot[],
  wanted: Iterable<string> = [],
): Promise<string[]> {
  const names = new Set(wanted)
  const lists = await listUnshared(slots.map(({ node }) => node.entries))
  for (const list of lists)
    for (const [name, { id }] of list) if (lists.some((other) => other.get(name)?.id !== id)) names.add(name)
  return sortNames(names)
}

/** The names that any of these loaded slots has. Sorted. */
export async function allNames(slots: readonly Slot[]): Promise<string[]> {
  const lists = await Promise.all(slots.map(({ node, path }) => listAt(node, path)))
  return sortNames(new Set(lists.flatMap((list) => [...list.keys()])))
}

/** What each of these loaded slots has under a name. */
export async function childrenAt(slots: readonly Slot[], name: string): Promise<(Slot | undefined)[]> {
  const children: (Slot | undefined)[] = []
  for (const slot of slots) children.push(await slot.child(name))
  return children
}
