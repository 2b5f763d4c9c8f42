/**
 * A private directory's entries, as it stores them and as a key opens them. Each version of a shard has a random
 * temporal key and the snapshot key that follows from it, and is listed as a node is. So a revision wraps anew only
 * the keys of its own shards, and not those of all its entries.
 */
import type { Blocks } from '../blocks/blocks.ts'
import { toBinary } from '../blocks/bytes.ts'
import type { Cache } from '../blocks/cache.ts'
import { decoding } from '../blocks/cbor.ts'
import { blockError, type Link } from '../blocks/link.ts'
import { unseal, unwrap } from '../crypto/index.ts'
import { checkShard, isFork, type Level, type Route, routeBelow, type Shard } from '../tree/shards.ts'
import {
  decodeShard,
  type EntryRef,
  SHARD_TEXT,
  type ShardRef,
  type WrappedLevel,
  type WrappedRef,
} from './entries.ts'

/** A key that is unwrapped when it is first needed. A snapshot key has none. */
export type LazyKey = (() => Uint8Array) | undefined

/** The version of a directory through which shards are reached. */
export interface ShardOwner<Entry> {
  readonly blocks: Blocks
  readonly cache: Cache<string, WrappedLevel>
  /** The directory's track. */
  readonly home: string | undefined
  entry(name: string, ref: EntryRef, key: LazyKey): Entry
}

/** A directory or a shard. */
export interface Holder {
  readonly id: Link
  readonly temporalKey: LazyKey
  /** What is known of the keys that it wraps. It is filled in as they are needed. */
  readonly childKeys: Map<WrappedRef, Uint8Array>
}

/** Roughly what an opened entry takes of the memory. */
const ENTRY_BYTES = 1500

export function openLevel<Entry>(
  owner: ShardOwner<Entry>,
  holder: Holder,
  stored: WrappedLevel,
  route: Route = '',
): Level<Entry> {
  const keyOf = (ref: WrappedRef): LazyKey => holder.temporalKey && (() => childKey(holder, ref))
  if (isFork(stored))
    return stored.map((ref, slot) => ref && new PrivateShard(owner, ref, keyOf(ref), routeBelow(route, slot)))
  const entries = new Map<string, Entry>()
  for (const [name, ref] of stored) entries.set(name, owner.entry(name, ref, keyOf(ref)))
  return entries
}

function childKey({ id, temporalKey, childKeys }: Holder, ref: WrappedRef): Uint8Array {
  const key = childKeys.get(ref) ?? unwrap(temporalKey!(), ref.wrappedKey)
  if (key?.length !== 32) throw blockError('INVALID_DATA', id, 'holds a key that does not unwrap')
  childKeys.set(ref, key)
  return key
}

export class PrivateShard<Entry> implements Shard<Entry> {
  readonly id: Link
  readonly size: number
  readonly snapshotKey: Uint8Array
  readonly #owner: ShardOwner<Entry>
  readonly #key: LazyKey
  readonly #route: Route
  #level: Level<Entry> | undefined

  constructor(owner: ShardOwner<Entry>, { id, size, snapshotKey }: ShardRef, key: LazyKey, route: Route) {
    this.#owner = owner
    this.id = id
    this.size = size
    this.snapshotKey = snapshotKey
    this.#key = key
    this.#route = route
  }

  get home(): string | undefined {
    return this.#owner.home
  }

  /** What its directory says of it, apart from its link and keys. */
  get place(): string {
    return `${this.size} ${this.#route}`
  }

  /** Only for a shard that was reached with a temporal key. */
  get temporalKey(): Uint8Array {
    return this.#key!()
  }

  async open(): Promise<Level<Entry>> {
    if (this.#level) return this.#level
    const holder = { id: this.id, temporalKey: this.#key, childKeys: new Map() }
    const stored = await this.#unseal()
    return (this.#level ??= openLevel(this.#owner, holder, stored, this.#route))
  }

  async #unseal(): Promise<WrappedLevel> {
    const { id, size, snapshotKey } = this
    const { blocks, cache } = this.#owner
    const cacheKey = id + toBinary(snapshotKey) + this.place
    const cached = cache.get(cacheKey)
    if (cached) return cached
    const plain = unseal(snapshotKey, await blocks.get(id))
    if (!plain) throw blockError('INVALID_DATA', id, 'does not open with the key that links to it')
    const stored = decodeShard(plain, id)
    decoding(id, SHARD_TEXT, () => checkShard(stored, size, this.#route))
    cache.set(cacheKey, stored, ENTRY_BYTES * (isFork(stored) ? stored.length : size))
    return stored
  }
}
