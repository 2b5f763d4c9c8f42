/** What a section does for the code above it, so that one merge, diff and editor serve public and private trees. */
import type { Task } from '../blocks/task.ts'
import type { Draft } from './draft.ts'
import type { Content, NodeRef, TreeNode } from './node.ts'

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

export async function childOf(
  section: Section,
  directory: TreeNode,
  name: string,
): Promise<NodeRef | undefined> {
  const entry = directory.entries.get(name)
  return entry && section.current ? section.current(entry) : entry
}
