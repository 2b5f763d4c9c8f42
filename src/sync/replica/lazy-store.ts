/** A store that fetches public contents on their first read, and keeps them. */
import type { CID } from 'multiformats/cid'
import { putAll } from '../../blocks/blocks.ts'
import { Cache } from '../../blocks/cache.ts'
import { codecOf, DAG_PB, type Link, RAW, toLink } from '../../blocks/link.ts'
import type { Block, Blockstore, Head } from '../../blocks/store.ts'
import { decodeDagPb } from '../../public/dag-pb.ts'
import type { LocalEnd } from './local-end.ts'
import { absentFrom } from '../protocol/block-batches.ts'

/** 4 MiB of a file for each request. */
const READ_AHEAD_BLOCKS = 16
const REMEMBERED_CHUNKS = 16_384

export class LazyBlockstore implements Blockstore {
  readonly #inner: Blockstore
  readonly #local: LocalEnd
  readonly #fetching = new Map<Link, Promise<void>>()
  /** For a chunk of a file that is being read, all the chunks of its parent. */
  readonly #siblings = new Cache<Link, Link[]>(REMEMBERED_CHUNKS)

  constructor(inner: Blockstore, local: LocalEnd) {
    this.#inner = inner
    this.#local = local
  }

  async get(cid: CID): Promise<Uint8Array | undefined> {
    const link = toLink(cid)
    let [bytes] = await this.#local.storage.get([link])
    if (!bytes && (cid.code === RAW || cid.code === DAG_PB)) {
      await this.#fetch(link)
      ;[bytes] = await this.#local.storage.get([link])
    }
    if (bytes && codecOf(link) === DAG_PB) this.#noteChunks(bytes)
    return bytes
  }

  put(cid: CID, bytes: Uint8Array): unknown {
    return this.#inner.put(cid, bytes)
  }

  putMany(blocks: Block[]): Promise<void> {
    return putAll(this.#inner, blocks)
  }

  async has(cid: CID): Promise<boolean> {
    return this.#inner.has(cid)
  }

  /** The head, still committing together with the blocks if it did before. */
  adopt(head: Head | undefined): Head | undefined {
    if (head?.blockstore !== this.#inner) return head
    return {
      blockstore: this,
      get: () => head.get(),
      swap: (expected, next, blocks) => head.swap(expected, next, blocks),
      watch: head.watch?.bind(head),
    }
  }

  async #fetch(link: Link): Promise<void> {
    // Another read may be bringing it along. If that fails, or its remote lacks this one, it is asked for alone.
    const underWay = this.#fetching.get(link)
    if (underWay) await underWay.catch(() => undefined)
    const run = this.#runFrom(link)
    const fetching = this.#borrow(link, run)
    for (const each of run) this.#fetching.set(each, fetching)
    try {
      await fetching
    } finally {
      for (const each of run) if (this.#fetching.get(each) === fetching) this.#fetching.delete(each)
    }
  }

  /** The chunk and those that follow it in its file, but for any that are on their way. */
  #runFrom(link: Link): Link[] {
    const siblings = this.#siblings.get(link) ?? [link]
    const start = siblings.indexOf(link)
    const run = new Set(siblings.slice(start, start + READ_AHEAD_BLOCKS))
    return [...run].filter((each) => each === link || !this.#fetching.has(each))
  }

  /** Asks for nothing if the chunk that is wanted has arrived meanwhile. */
  async #borrow(wanted: Link, run: Link[]): Promise<void> {
    const chunks = run.map((link) => ({ link }))
    const absent = (await absentFrom(this.#local.storage, chunks)).map(({ link }) => link)
    if (absent[0] === wanted) await this.#local.borrowBlocks(absent)
  }

  #noteChunks(bytes: Uint8Array): void {
    try {
      const chunks = decodeDagPb(bytes).links.flatMap(({ link, name }) => (name ? [] : [link]))
      for (const chunk of chunks) this.#siblings.set(chunk, chunks)
    } catch {
      // Whoever asked for the block says what is wrong with it.
    }
  }
}
