/**
 * Notes that a writer leaves for whoever opens the tree with the same access key. They hold only
 * what that key could work out anyway, by deriving and looking up one label for every revision there
 * ever was. Other keys cannot read them, so they reveal no past, and those keys do search.
 *
 * A *side write* is a revision written with another key or by other software, which a parent's Ref
 * may not know of. An *epoch* names a set of side writes.
 */
import { concat, equalBytes, fromBinary, toBinary } from '../blocks/bytes.ts'
import { asBytes, asLink, asList, asMap, decodeCbor, encodeCbor } from '../blocks/cbor.ts'
import { type Link, toCid } from '../blocks/link.ts'
import type { LogEntry } from '../history/log.ts'
import { deriveKey, seal, sha256, unseal } from '../crypto/index.ts'
import { type Ratchet, readRatchet } from './keys/ratchet.ts'

const KEY_CONTEXT = 'wnfs-sdk/1/memo key from access key'
const EPOCH_BYTES = 12
/** Enough to recognise the epoch of a replica that lags behind. One that lags further starts a new epoch. */
const REMEMBERED_EPOCHS = 8

export interface KeyedLink {
  readonly id: Link
  readonly temporalKey: Uint8Array
}

/** Inside a node. */
export interface Memo {
  /** The node includes every side write to itself that this epoch has. */
  readonly epoch: string
  /** The earliest state of the node's ratchet that the writer knew. */
  readonly origin: Ratchet
  /** Also those under other keys: what was moved, rotated or adopted. */
  readonly parents: readonly KeyedLink[]
  readonly pure: boolean
  /** Nodes of the same name that were made apart and merged into this one. Their holders may write on. */
  readonly absorbed: readonly KeyedLink[]
}

/** Inside a log entry. */
export interface Bookmark {
  /** The one newest revision of the key's node in the entry's forest. */
  readonly top: KeyedLink
  /** That forest's epoch, then some that it includes. */
  readonly epochs: readonly string[]
  /** As in the entry, where anyone could have set it. */
  readonly linear: boolean
}

export class Memos {
  readonly #key: Uint8Array

  constructor(temporalKey: Uint8Array) {
    this.#key = deriveKey(KEY_CONTEXT, temporalKey)
  }

  sealMemo({ epoch, origin, parents, pure, absorbed }: Memo, header: Link): Uint8Array {
    const links = { parents: parents.map(keyedFields), absorbed: absorbed.map(keyedFields) }
    return this.#seal({ epoch: fromBinary(epoch), origin, pure, ...links }, fromBinary(header))
  }

  openMemo(sealed: Uint8Array | undefined, header: Link, node: Link): Memo | undefined {
    return this.#open(sealed, fromBinary(header), node, (fields) => ({
      epoch: readEpoch(fields.get('epoch')),
      origin: readRatchet(fields.get('origin')),
      parents: asList(fields.get('parents'), 'parents').map(readKeyed),
      pure: fields.get('pure') === true,
      absorbed: asList(fields.get('absorbed'), 'absorbed').map(readKeyed),
    }))
  }

  sealBookmark({ top, epochs, linear }: Bookmark, entry: Pick<LogEntry, 'hash' | 'previous'>): Uint8Array {
    return this.#seal({ top: keyedFields(top), epochs: epochs.map(fromBinary), linear }, placeOf(entry))
  }

  openBookmark(entry: LogEntry, link: Link): Bookmark | undefined {
    return this.#open(entry.bookmark, placeOf(entry), link, (fields) => ({
      top: readKeyed(fields.get('top')),
      epochs: asList(fields.get('epochs'), 'epochs').map(readEpoch),
      linear: fields.get('linear') === true,
    }))
  }

  /** The epochs of a union of forests, each of which has a bookmark. */
  joinEpochs(bookmarks: readonly Bookmark[]): readonly string[] {
    const current = [...new Set(bookmarks.map(({ epochs }) => epochs[0]))].sort()
    const widest = bookmarks.find(({ epochs }) => current.every((epoch) => epochs.includes(epoch)))
    return widest?.epochs ?? this.newEpoch(current.join(''), bookmarks)
  }

  /** Replicas that see the same `cause` begin the same epoch. */
  newEpoch(cause: string, included: readonly Bookmark[]): readonly string[] {
    const epoch = toBinary(sha256(concat([this.#key, fromBinary(cause)])).subarray(0, EPOCH_BYTES))
    const older = [...included.map(({ epochs }) => epochs[0]), ...included.flatMap(({ epochs }) => epochs)]
    return [...new Set([epoch, ...older])].slice(0, REMEMBERED_EPOCHS)
  }

  #seal(fields: object, place: Uint8Array): Uint8Array {
    return seal(this.#key, encodeCbor({ ...fields, for: sha256(place) }))
  }

  /** A note that was copied from another place counts for nothing. */
  #open<T>(
    sealed: Uint8Array | undefined,
    place: Uint8Array,
    link: Link,
    read: (fields: Map<string, unknown>) => T,
  ): T | undefined {
    const plain = sealed && unseal(this.#key, sealed)
    if (!plain) return undefined
    return decodeCbor(plain, link, 'a block with a valid memo', (value) => {
      const fields = asMap(value, 'the memo')
      return equalBytes(asBytes(fields.get('for'), 'for'), sha256(place)) ? read(fields) : undefined
    })
  }
}

function placeOf({ hash, previous }: Pick<LogEntry, 'hash' | 'previous'>): Uint8Array {
  return concat([hash ?? new Uint8Array(), ...previous.map(fromBinary)])
}

function keyedFields({ id, temporalKey }: KeyedLink): unknown[] {
  return [toCid(id), temporalKey]
}

function readKeyed(value: unknown): KeyedLink {
  const [cid, key] = asList(value, 'each revision')
  return { id: asLink(cid, 'its CID'), temporalKey: asBytes(key, 'its key', 32) }
}

function readEpoch(value: unknown): string {
  return toBinary(asBytes(value, 'epoch', EPOCH_BYTES))
}
