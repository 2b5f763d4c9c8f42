/** Spares reading a version again only to learn its parents. */
import type { Link } from '../blocks/link.ts'
import type { Blockstore } from '../blocks/store.ts'
import { BloomFilter } from './bloom.ts'
import type { Lineage } from './graph.ts'

const CAPACITY = 1 << 16
const caches = new WeakMap<Blockstore, VersionCache>()

/**
 * The parents of versions that comparisons have walked, kept from one comparison to the next.
 * The Bloom filter answers first: its miss is final, and its hit is confirmed in the exact table.
 */
export class VersionCache {
  readonly #filter: BloomFilter | undefined
  readonly #exact = new Map<Link, Lineage<Link>>()

  constructor(filter: BloomFilter | undefined) {
    this.#filter = filter
  }

  static of(store: Blockstore): VersionCache {
    return caches.get(store) ?? new VersionCache(BloomFilter.sizedFor(CAPACITY)).attachTo(store)
  }

  attachTo(store: Blockstore): this {
    caches.set(store, this)
    return this
  }

  get(link: Link): Lineage<Link> | undefined {
    return this.#filter?.has(link) === false ? undefined : this.#exact.get(link)
  }

  set(link: Link, lineage: Lineage<Link>): void {
    if (this.#exact.size >= CAPACITY) {
      // A Bloom filter cannot forget single items, so both start over.
      this.#exact.clear()
      this.#filter?.bits.fill(0)
    }
    this.#filter?.add(link)
    this.#exact.set(link, lineage)
  }
}
