/** Nodes that exist only in memory: edits before their commit, and merges before they are stored. */
import type { Link } from '../blocks/link.ts'
import type { Lineage } from '../history/graph.ts'
import { atHand, editableCopy, type EditableEntries, type Entries } from './entries.ts'
import { NO_MARKS } from './marks.ts'
import type { Metadata } from './metadata.ts'
import type { Content, Kind, NodeRef, TreeNode } from './node.ts'

export const NO_ENTRIES: ReadonlyMap<string, NodeRef> = new Map()

const NO_REFS: readonly NodeRef[] = []

let draftCount = 0

/** A node that is not stored yet. */
export class Draft implements NodeRef, TreeNode {
  id = `draft ${draftCount++}`
  kind: Kind
  metadata: Metadata
  entries: Entries<NodeRef>
  content: Content | undefined
  conflicts: readonly NodeRef[]
  marks = NO_MARKS
  parents: readonly NodeRef[]
  pure = false
  /** Whether a merge had no common ancestor to go by for some pair of its heads. */
  united = false
  rotations: number | undefined
  copyOf: string | undefined
  /** See `Section.identitiesOf`. By default they are those of its parents. None means that it is a new one. */
  identities: readonly string[] | undefined
  /** The entries whose keys this continues, if those are not its parents. None means new keys. */
  peers: readonly NodeRef[] | undefined
  /** A sealed draft is a merge that readers share. It is a version like a stored one, and is never edited. */
  sealed = false
  /** What an edit started from, to tell in the end whether it changed anything. */
  base: TreeNode | undefined
  /** Whether it was given anew the very content that its node claimed to have. */
  mends = false
  #ownEntries: EditableEntries<NodeRef> | undefined

  constructor(node: Pick<TreeNode, 'kind' | 'metadata'> & Partial<TreeNode>, parents: readonly NodeRef[]) {
    this.kind = node.kind
    this.metadata = node.metadata
    this.entries = node.entries ?? NO_ENTRIES
    this.content = node.content
    this.conflicts = node.conflicts ?? NO_REFS
    this.parents = parents
    this.rotations = parents[0]?.rotations
  }

  /** The draft in which to change this node. */
  static editing(ref: NodeRef, node: TreeNode): Draft {
    if (isOpen(ref)) {
      ref.pure = false
      ref.copyOf = undefined
      return ref
    }
    const draft = new Draft(node, [ref])
    draft.base = node
    return draft
  }

  setEntry(name: string, entry: NodeRef | undefined): void {
    if (this.entries !== this.#ownEntries) this.entries = this.#ownEntries = editableCopy(this.entries)
    if (entry) this.#ownEntries!.set(name, entry)
    else this.#ownEntries!.delete(name)
  }

  /** A copy that can be edited apart from this one. */
  clone(): Draft {
    const copy = Object.assign(new Draft(this, this.parents), this, { id: `draft ${draftCount++}` })
    copy.entries = copy.#ownEntries = editableCopy(this.entries)
    for (const [name, entry] of atHand(this.entries)) if (isOpen(entry)) copy.setEntry(name, entry.clone())
    return copy
  }

  load(): Promise<TreeNode> {
    return Promise.resolve(this)
  }

  loadNow(): TreeNode {
    return this
  }

  lineageNow(): Lineage<NodeRef> {
    return this
  }

  lineage(): Promise<Lineage<NodeRef>> {
    return Promise.resolve(this)
  }
}

export function isOpen(ref: NodeRef | undefined): ref is Draft & { sealed: false } {
  return ref instanceof Draft && !ref.sealed
}

/** The CID of a stored node. */
export function linkOf(ref: NodeRef): Link | undefined {
  return ref instanceof Draft ? undefined : (ref.id as Link)
}

/** The stored versions that a node stands on: itself, or for a draft those of its parents. */
export function storedVersions(ref: NodeRef): NodeRef[] {
  return ref instanceof Draft ? ref.parents.flatMap(storedVersions) : [ref]
}
