/**
 * A node's address lets its holder say where it wrote, without knowing the names above it. It has one tag for each step
 * down from the top of the tree, which only those can match who have a key to the directory that the step leaves.
 */
import { concat, fromBinary, toBinary, utf8 } from '../../blocks/bytes.ts'
import { deriveKey, unwrap, wrap } from '../../crypto/index.ts'
import type { Header } from './header.ts'

const SECRET_CONTEXT = 'wnfs-sdk/1/note key from the top of a tree'
const TAG_CONTEXT = 'wnfs-sdk/1/tag from header and name'
const KEY_BYTES = 32

export const TAG_BYTES = 8

export interface Address {
  /** Seals the notes in the log. Every node of a tree has the same, and it opens no node. */
  readonly noteKey: Uint8Array
  /** The tags, joined. */
  readonly steps: string
}

export function addressOfTop({ inumber, ratchet }: Header): Address {
  return { noteKey: deriveKey(SECRET_CONTEXT, concat([inumber, ratchet.salt])), steps: '' }
}

export function addressOfEntry({ noteKey, steps }: Address, directory: Header, name: string): Address {
  return { noteKey, steps: steps + tagOf(directory, name) }
}

/** The tag of an entry of this directory. Without a name it is the tag of the node's own track. */
export function tagOf({ inumber, ratchet }: Header, name = ''): string {
  return toBinary(deriveKey(TAG_CONTEXT, concat([inumber, ratchet.salt, utf8(name)])).subarray(0, TAG_BYTES))
}

export function tagsIn(steps: string): string[] {
  return Array.from({ length: steps.length / TAG_BYTES }, (_, index) =>
    steps.slice(index * TAG_BYTES, (index + 1) * TAG_BYTES),
  )
}

/** Under the temporal key, so that a snapshot key does not give it. */
export function wrapAddress({ noteKey, steps }: Address, temporalKey: Uint8Array): Uint8Array {
  return wrap(temporalKey, concat([noteKey, fromBinary(steps)]))
}

export function unwrapAddress(wrapped: Uint8Array | undefined, temporalKey: Uint8Array): Address | undefined {
  const plain = wrapped && unwrap(temporalKey, wrapped)
  if (!plain || plain.length < KEY_BYTES) return undefined
  return { noteKey: plain.subarray(0, KEY_BYTES), steps: toBinary(plain.subarray(KEY_BYTES)) }
}
