/**
 * Shortcuts that a writer leaves for whoever opens the tree with the same access key. They hold only what that key
 * could work out anyway, so they save work and change no outcome. Other keys cannot read them, so they reveal no past.
 */
import { concat, equalBytes, fromBinary } from '../blocks/bytes.ts'
import { asBytes, asCount, asLink, asList, asMap, decodeCbor, encodeCbor, optional } from '../blocks/cbor.ts'
import { type Link, toCid } from '../blocks/link.ts'
import type { LogEntry } from '../history/log.ts'
import { createSha256, deriveKey, randomBytes, seal, sealedLength, sha256, unseal } from '../crypto/index.ts'
import { type Ratchet, readRatchet } from './keys/ratchet.ts'
import type { RelativePath } from './path-keys.ts'

const KEY_CONTEXT = 'wnfs-sdk/1/memo key from access key'
const EPOCH_BYTES = 12
const REST_BYTES = 16

export interface KeyedLink {
  readonly id: Link
  readonly temporalKey: Uint8Array
}

/** Inside a node. */
export interface Memo {
  /** An early state of the node's ratchet: usually its first. A compact node leaves it out where it is its own. */
  readonly origin: Ratchet | undefined
  /** Also those under other keys, each with its path if that was another. */
  readonly parents: readonly (KeyedLink & { readonly from?: RelativePath })[]
  /** A revision on each track that the node has absorbed. */
  readonly absorbed: readonly KeyedLink[]
  /** Whether it vouches for the rest of its node. A memo by release 0.1.0 could have been copied into a rival. */
  readonly isBound: boolean
  /** The top was written on a tree that was not known to be whole, so it is not rejected for that. */
  readonly isFrail: boolean
}

/** Inside a log entry. */
export interface Bookmark {
  /** The one newest revision of the key's node in the entry's forest. */
  readonly top: KeyedLink
  /** As in the entry, where anyone could have set it. */
  readonly linear: boolean
  /** That revision has every side write below it. Release 0.1.0 left them unrecorded. */
  readonly recorded: boolean
  /** Nothing but this key has ever written to the forest. */
  readonly isAlone: boolean
}

/** Where a note belongs. One that was copied from elsewhere counts for nothing. */
export type LogPlace = Pick<LogEntry, 'hash' | 'previous'>

export class Memos {
  readonly #key: Uint8Array
  /**
   * Release 0.1.0 searches each node that lacks the newest bookmark's epoch. We leave it nothing to find, so two
   * epochs do: the one that it gives a new file system, and one for when others have written.
   */
  readonly #epochs: { readonly alone: Uint8Array; readonly shared: Uint8Array }

  constructor(temporalKey: Uint8Array, emptyForest: Link) {
    this.#key = deriveKey(KEY_CONTEXT, temporalKey)
    const epoch = (cause: string): Uint8Array =>
      sha256(concat([this.#key, fromBinary(cause)])).subarray(0, EPOCH_BYTES)
    this.#epochs = { alone: epoch(emptyForest), shared: epoch('shared') }
  }

  /** The plaintext of a node, which `encode` makes of its memo. The memo has the hash of all the rest. */
  withMemo(
    encode: (memo: Uint8Array) => Uint8Array,
    memo: Memo,
    { header, forRelease }: { header: Link; forRelease?: { pure: boolean; isAlone: boolean } },
  ): Uint8Array {
    const parents = memo.parents.map((parent) => [
      ...keyedFields(parent),
      ...(parent.from ? [parent.from.up, parent.from.names] : []),
    ])
    // Random bytes hold the places of what is known only at the end, and show where those are.
    const rest = randomBytes(REST_BYTES)
    const note = encodeCbor({
      parents,
      absorbed: memo.absorbed.map(keyedFields),
      for: sha256(fromBinary(header)),
      rest,
      ...(memo.origin && { origin: memo.origin }),
      ...(memo.isFrail && { frail: true }),
      ...(forRelease && { pure: forRelease.pure, epoch: this.#epoch(forRelease.isAlone) }),
    })
    const placeholder = randomBytes(sealedLength(note.length))
    const plain = encode(placeholder)
    const start = indexOf(plain, placeholder)
    note.set(hashAround(plain, start, placeholder.length), indexOf(note, rest))
    plain.set(seal(this.#key, note), start)
    return plain
  }

  openMemo(
    plain: Uint8Array,
    { memo, header }: { memo: Uint8Array | undefined; header: Link },
    node: Link,
  ): Memo | undefined {
    return openFor(this.#key, fromBinary(header), memo, node, (fields) => {
      const rest = optional(fields.get('rest'), 'rest', asBytes)
      if (rest && !equalBytes(rest, hashAround(plain, indexOf(plain, memo!), memo!.length))) return undefined
      return {
        origin: optional(fields.get('origin'), 'origin', readRatchet),
        parents: asList(fields.get('parents'), 'parents').map(readParent),
        absorbed: asList(fields.get('absorbed'), 'absorbed').map(readKeyed),
        isBound: rest !== undefined,
        isFrail: fields.get('frail') === true,
      }
    })
  }

  sealBookmark({ top, linear, recorded, isAlone }: Bookmark, entry: LogPlace): Uint8Array {
    const fields = { top: keyedFields(top), linear, recorded, epochs: [this.#epoch(isAlone)] }
    return sealFor(this.#key, placeOf(entry), fields)
  }

  openBookmark(entry: LogEntry, link: Link): Bookmark | undefined {
    return openFor(this.#key, placeOf(entry), entry.bookmark, link, (fields) => ({
      top: readKeyed(fields.get('top')),
      linear: fields.get('linear') === true,
      recorded: fields.get('recorded') === true,
      isAlone: equalBytes(asBytes(asList(fields.get('epochs'), 'epochs')[0], 'epoch'), this.#epochs.alone),
    }))
  }

  #epoch(isAlone: boolean): Uint8Array {
    return isAlone ? this.#epochs.alone : this.#epochs.shared
  }
}

export function sealFor(key: Uint8Array, place: Uint8Array, fields: object): Uint8Array {
  return seal(key, encodeCbor({ ...fields, for: sha256(place) }))
}

/** Nothing unless it was sealed with this key, for this place. `link` is the block that holds it. */
export function openFor<T>(
  key: Uint8Array,
  place: Uint8Array,
  sealed: Uint8Array | undefined,
  link: Link,
  read: (fields: Map<string, unknown>) => T,
): T | undefined {
  const plain = sealed && unseal(key, sealed)
  if (!plain) return undefined
  return decodeCbor(plain, link, 'a block with a valid memo', (value) => {
    const fields = asMap(value, 'the memo')
    return equalBytes(asBytes(fields.get('for'), 'for'), sha256(place)) ? read(fields) : undefined
  })
}

export function placeOf({ hash, previous }: LogPlace): Uint8Array {
  return concat([hash ?? new Uint8Array(), ...previous.map(fromBinary)])
}

function indexOf(bytes: Uint8Array, part: Uint8Array): number {
  let start = bytes.indexOf(part[0])
  while (start >= 0 && !part.every((byte, offset) => bytes[start + offset] === byte))
    start = bytes.indexOf(part[0], start + 1)
  return start
}

function hashAround(bytes: Uint8Array, start: number, length: number): Uint8Array {
  const hash = createSha256()
  hash.update(bytes.subarray(0, start))
  hash.update(bytes.subarray(start + length))
  return hash.digest().subarray(0, REST_BYTES)
}

function keyedFields({ id, temporalKey }: KeyedLink): unknown[] {
  return [toCid(id), temporalKey]
}

function readKeyed(value: unknown): KeyedLink {
  const [cid, key] = asList(value, 'each revision')
  return { id: asLink(cid, 'its CID'), temporalKey: asBytes(key, 'its key', 32) }
}

function readParent(value: unknown): Memo['parents'][number] {
  const [, , up, names] = asList(value, 'each parent')
  if (names === undefined) return readKeyed(value)
  return {
    ...readKeyed(value),
    from: { up: asCount(up, 'its path'), names: asList(names, 'its path').map(String) },
  }
}
