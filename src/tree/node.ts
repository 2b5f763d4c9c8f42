/** A file or directory as both sections present it, and a reference to one version of it. */
import type { Link } from '../blocks/link.ts'
import type { VersionRef } from '../history/graph.ts'
import type { Entries } from './entries.ts'
import type { Marks } from './marks.ts'
import type { Metadata } from './metadata.ts'

export type Kind = 'file' | 'directory'

/** A file's bytes, as its section knows them. */
export interface Content {
  /** Equal fingerprints mean equal bytes. */
  readonly fingerprint: string
  /** The CID of public content, where that is not its fingerprint, which is then only its writer's word. */
  readonly link?: Link
  /** Known for what we wrote. Between two such contents, different fingerprints mean different bytes. */
  readonly size: number | undefined
}

export interface TreeNode {
  readonly kind: Kind
  readonly metadata: Metadata
  readonly entries: Entries<NodeRef>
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

/** The longest target of a symlink that is read. */
export const MAX_TARGET_BYTES = 65_536

export function isSymlink(node: TreeNode): boolean {
  return node.kind === 'file' && node.metadata.symlink === true
}
