/** What sync needs from a store, at a replica and at a host. */
import type { Link } from '../../blocks/link.ts'

export interface LinkedBlock {
  link: Link
  bytes: Uint8Array
}

/** One character for a block's role, then its link: all that is under the block in that role is stored. */
export type Mark = string

/** Blocks in batches. Answers keep the order of the question. */
export interface BlockSource {
  has(links: Link[]): Promise<boolean[]>
  get(links: Link[]): Promise<(Uint8Array | undefined)[]>
}

export interface BlockStorage extends BlockSource {
  /** The blocks match their hashes. Some may be stored already. Resolves once they are durable. */
  put(blocks: LinkedBlock[]): Promise<void>
}

export interface HeadChange {
  add: Link
  /** Heads that `add` contains. Some may be gone already. */
  drop: Link[]
  marks: Mark[]
}

/** All that a host keeps for one file system. It must show nothing of any other. */
export interface HostStorage extends BlockStorage {
  /** Without it, a pushed head is checked against the current heads only. */
  marked?(marks: Mark[]): Promise<boolean[]>
  /** Empty until the first push. */
  heads(): Promise<Link[]>
  /** Adds and drops in one atomic, durable step, then tells every watcher. Marks are a cache and may be lost. */
  commit(change: HeadChange): Promise<void>
  /** Calls back when the heads may have changed. Returns a function that stops it. */
  watch(listener: () => void): () => void
}
