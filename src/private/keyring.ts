/** An access key with the work that was done for it, so that none is done twice. */
import type { Blocks } from '../blocks/blocks.ts'
import { toBinary } from '../blocks/bytes.ts'
import { Cache } from '../blocks/cache.ts'
import type { AccessKey } from './keys/access-key.ts'
import { type Header, trackOf } from './keys/header.ts'
import { Memos } from './memo.ts'
import { labelOf, Names, type Setup } from './keys/names.ts'
import { distance, type Ratchet } from './keys/ratchet.ts'
import type { PrivateNode, Revision, RevisionSource } from './revision.ts'

export interface RevisionName {
  readonly name: Uint8Array
  readonly label: Uint8Array
}

const CACHED_NODE_BYTES = 32 * 1024 * 1024
const CACHED_REVISIONS = 50_000

/** One access key, and what has been learnt with it. None of it depends on which forest is being read. */
export class Keyring implements RevisionSource {
  readonly blocks: Blocks
  readonly key: AccessKey
  readonly names: Names
  /** A snapshot key has none. */
  readonly memos: Memos | undefined
  readonly nodes = new Cache<string, PrivateNode>(CACHED_NODE_BYTES)
  /** For revisions without a current memo: the epoch in which a search found no side write beyond them. */
  readonly searched = new Cache<string, string>(CACHED_REVISIONS)
  /** Revisions that this key has come by, for following `replaces`. A merge meets those on its way back. */
  readonly met = new Cache<string, Revision>(2 * CACHED_REVISIONS)
  readonly #revisionNames = new Cache<string, RevisionName>(CACHED_REVISIONS)
  readonly #earliest = new Cache<string, Ratchet>(CACHED_REVISIONS)

  constructor(blocks: Blocks, key: AccessKey, setup: Setup) {
    this.blocks = blocks
    this.key = key
    this.names = new Names(setup)
    this.memos = key.temporalKey && new Memos(key.temporalKey)
  }

  /** The costly step of all private work: a search for a prime, and a 2048-bit power. */
  revisionName(header: Header): RevisionName {
    const cacheKey = toBinary(header.ratchet.small) + toBinary(header.name.subarray(-32))
    let known = this.#revisionNames.get(cacheKey)
    if (!known) {
      const name = this.names.revision(header.name, header.ratchet)
      known = { name, label: labelOf(name) }
      this.#revisionNames.set(cacheKey, known)
    }
    return known
  }

  /** Notes a state of a node's ratchet, and returns the earliest one seen. All later states follow from it. */
  earliest(header: Header): Ratchet {
    const track = trackOf(header)
    const known = this.#earliest.get(track)
    if (known && distance(known, header.ratchet) !== undefined) return known
    this.#earliest.set(track, header.ratchet)
    return header.ratchet
  }
}
