/** What the public and the private section have in common, so that one merge, diff and editor serve both. */
import type { Link } from '../blocks/link.ts'
import type { Task } from '../blocks/task.ts'
import type { Lineage, VersionRef } from '../history/graph.ts'
import type { Metadata } from './metadata.ts'

export type Kind = 'file' | 'directory'

/** A file's bytes, as its section knows them. */
export interface Content {
  /** Equal fingerprints mean equal bytes. */
  readonly fingerprint: string
  /** Known for what we wrote. Between two such contents, different fingerprints mean different bytes. */
  readonly size: number | undefined
}

/** What one version says about itself. The next version does not inherit it. */
export interface Marks {
  /** When a directory's version was written. Its `modified` stays put when a child changes. */
  readonly time?: number
  readonly forced?: boolean
  readonly resolved?: boolean
  /** A directory that was merged under `deletes: 'apply'`. */
  readonly applyDeletes?: boolean
  /** A directory that a merge made and nobody edited, though it is no function of its parents alone. */
  readonly derived?: boolean
}

export interface TreeNode {
  readonly kind: Kind
  readonly metadata: Metadata
  readonly entries: ReadonlyMap<string, NodeRef>
  readonly content: Content | undefined
  /** File versions that lost to this node in a merge, and stay listed until someone decides. */
  readonly conflicts: readonly NodeRef[]
  readonly marks: Marks
  /** The id of the node that this is an unchanged copy of, where moving cannot keep the id itself. */
  readonly copyOf?: string
}

export interface NodeRef extends VersionRef<NodeRef> {
  /** How often the keys at this name were replaced. A merge must end up under the latest ones. */
  readonly rotations?: number
  load(): Promise<TreeNode>
  /** The node, if it can be had without waiting. */
  loadNow?(): TreeNode | undefined
}

/** Whole, in pieces or as a stream. */
export type Bytes = Uint8Array | Uint8Array[] | AsyncIterable<Uint8Array>

export interface Section {
  /** Sections with one owner can take each other's nodes and contents as they are. */
  readonly owner: object
  /** Sections with one epoch show the same tree below equal ids. */
  readonly epoch: string
  /** Takes ownership of bytes given whole or in pieces. Chunks of a stream are copied. */
  writeContent(bytes: Bytes, task: Task): Promise<Content>
  readContent(content: Content, start: number, end: number): AsyncIterable<Uint8Array>
  /** All of a small content, if it can be had without waiting. Like chunks, the bytes may be the store's own. */
  readNow?(content: Content): Uint8Array | undefined
  sizeOf(content: Content): Promise<number>
  /** Gives a merge's draft its id. */
  seal(draft: Draft): NodeRef

  // A private node has an identity apart from its content, which these keep in order.

  /** The entry with all that was written to it without its parent's knowledge. */
  current?(entry: NodeRef): Promise<NodeRef>
  /** The node to file under a new name. */
  relocate?(ref: NodeRef): Promise<NodeRef>
  /** Whose identity the merge of `heads` continues. */
  succession?(
    offered: readonly NodeRef[],
    heads: readonly NodeRef[],
    withdrawals: readonly Withdrawal[],
  ): Promise<Succession>
  /** Makes `merged` continue that identity. */
  place?(merged: NodeRef, succession: Succession): Promise<NodeRef>
}

/** Versions that one side of a merge took from a name, while another side went on with them. */
export interface Withdrawal {
  readonly versions: readonly NodeRef[]
  /** What that side has under the name now. */
  readonly successor: NodeRef | undefined
}

export interface Succession {
  /** The offered entries that the merged node may stand in for. */
  readonly peers: readonly NodeRef[]
  readonly rotations: number
}

/** A node, and the section that can read it. */
export interface Subtree {
  readonly section: Section
  readonly ref: NodeRef
}

export const NO_ENTRIES: ReadonlyMap<string, NodeRef> = new Map()
export const NO_MARKS: Marks = {}

const NO_REFS: readonly NodeRef[] = []

let draftCount = 0

/** A node that is not stored yet. */
export class Draft implements NodeRef, TreeNode {
  id = `draft ${draftCount++}`
  kind: Kind
  metadata: Metadata
  entries: ReadonlyMap<string, NodeRef>
  content: Content | undefined
  conflicts: readonly NodeRef[]
  marks = NO_MARKS
  parents: readonly NodeRef[]
  pure = false
  /** Whether a merge had no common ancestor to go by for some pair of its heads. */
  united = false
  rotations: number | undefined
  copyOf: string | undefined
  /** The entries whose identity this continues, if those are not its parents. None means a new identity. */
  peers: readonly NodeRef[] | undefined
  /** A sealed draft is a merge that readers share. It is a version like a stored one, and is never edited. */
  sealed = false
  /** What an edit started from, to tell in the end whether it changed anything. */
  base: TreeNode | undefined
  #ownEntries: Map<string, NodeRef> | undefined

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
    if (this.entries !== this.#ownEntries) this.entries = this.#ownEntries = new Map(this.entries)
    if (entry) this.#ownEntries!.set(name, entry)
    else this.#ownEntries!.delete(name)
  }

  /** A copy that can be edited apart from this one. */
  clone(): Draft {
    const copy = Object.assign(new Draft(this, this.parents), this, { id: `draft ${draftCount++}` })
    copy.entries = new Map(
      Array.from(this.entries, ([name, entry]) => [name, isOpen(entry) ? entry.clone() : entry]),
    )
    return copy
  }

  load(): Promise<TreeNode> {
    return Promise.resolve(this)
  }

  loadNow(): TreeNode {
    return this
  }

  lineage(): Promise<Lineage<NodeRef>> {
    return Promise.resolve(this)
  }
}

export function isOpen(ref: NodeRef | undefined): ref is Draft & { sealed: false } {
  return ref instanceof Draft && !ref.sealed
}

/** The section as its Refs stood when they were written, for reading the past. */
export function pinned(section: Section, owner = section.owner): Section {
  return {
    owner,
    epoch: 'pinned',
    writeContent: (bytes, task) => section.writeContent(bytes, task),
    readContent: (content, start, end) => section.readContent(content, start, end),
    sizeOf: (content) => section.sizeOf(content),
    seal: (draft) => section.seal(draft),
  }
}

/** The CID of a stored node. */
export function linkOf(ref: NodeRef): Link | undefined {
  return ref instanceof Draft ? undefined : (ref.id as Link)
}

/** The stored versions that a node stands on: itself, or for a draft those of its parents. */
export function storedVersions(ref: NodeRef): NodeRef[] {
  return ref instanceof Draft ? ref.parents.flatMap(storedVersions) : [ref]
}

export function isSymlink(node: TreeNode): boolean {
  return node.kind === 'file' && node.metadata.symlink === true
}

export async function childOf(
  section: Section,
  directory: TreeNode,
  name: string,
): Promise<NodeRef | undefined> {
  const entry = directory.entries.get(name)
  return entry && section.current ? section.current(entry) : entry
}

export function readMarks(fields: Map<string, unknown>): Marks {
  const time = fields.get('time')
  return {
    time: Number.isSafeInteger(time) && (time as number) >= 0 ? (time as number) : undefined,
    forced: fields.get('forced') === true,
    derived: fields.get('derived') === true,
    resolved: fields.get('resolved') === true,
    applyDeletes: fields.get('deletes') === 'apply',
  }
}

/** The keys that `readMarks` reads, of which only those that say something are present. */
export function markFields({
  time,
  forced,
  resolved,
  applyDeletes,
  derived,
}: Marks): Record<string, unknown> {
  const fields: Record<string, unknown> = {}
  if (time !== undefined) fields.time = time
  if (forced) fields.forced = true
  if (derived) fields.derived = true
  if (resolved) fields.resolved = true
  if (applyDeletes) fields.deletes = 'apply'
  return fields
}
