/** A durable store as an `interface-blockstore`, which IPFS tools can share with a file system without harming it. */
import { BaseBlockstore } from 'blockstore-core/base'
import type { InputPair, Pair } from 'interface-blockstore'
import { NotFoundError } from 'interface-store'
import { CID } from 'multiformats/cid'
import { Blocks, collect, tooLarge } from '../blocks/blocks.ts'
import { LIMITS } from '../blocks/limits.ts'
import {
  blockError,
  DAG_CBOR,
  DAG_PB,
  inlineBlock,
  isInline,
  type Link,
  matchesHash,
  MAX_LINK_BYTES,
  RAW,
  toCid,
  toLink,
} from '../blocks/link.ts'
import type { Block, Store } from '../blocks/store.ts'
import { checkComplete, Walk } from './reach.ts'

type Awaitable<T> = T | Promise<T>
type Source<T> = Iterable<T> | AsyncIterable<T>
interface Options {
  signal?: AbortSignal
}

/** What a platform's store adds for this. A block is pinned if an IPFS tool put it there. */
export interface Pins {
  /** Stores and pins, in one transaction. */
  put(blocks: Block[]): Awaitable<void>
  /**
   * Unpins, and removes each block that was pinned and is not in `used`, in one transaction.
   * Does nothing and gives `false` if the head is no longer `head`.
   */
  remove(links: Link[], used: Pick<Walk, 'has'>, head: Link | undefined): Awaitable<boolean>
  /** Every block of the store, pinned or not. */
  list(): Awaitable<Link[]>
}

/** Each transaction waits for the disk, so one takes up to this much. */
const BATCH = { blocks: 1024, bytes: 8 * 1024 * 1024 } as const

export class IpfsBlockstore extends BaseBlockstore {
  readonly #store: Pick<Store, 'blockstore' | 'head'>
  readonly #pins: Pins
  /** What the head reached at the last delete, which spares a walk for each. */
  #used: { head: Link; walk: Walk } | undefined

  constructor(store: Pick<Store, 'blockstore' | 'head'>, pins: Pins) {
    super()
    this.#store = store
    this.#pins = pins
  }

  override async has(cid: CID, options?: Options): Promise<boolean> {
    options?.signal?.throwIfAborted()
    return isInline(toLink(cid)) || (await this.#find(cid)) !== undefined
  }

  override async *get(cid: CID, options?: Options): AsyncGenerator<Uint8Array> {
    options?.signal?.throwIfAborted()
    const bytes = inlineBlock(toLink(cid)) ?? (await this.#read(cid))
    if (!bytes) throw new NotFoundError(`Block ${cid.toString()} is not in the store`)
    yield bytes
  }

  override async *getAll(options?: Options): AsyncGenerator<Pair> {
    options?.signal?.throwIfAborted()
    for (const link of await this.#pins.list()) {
      options?.signal?.throwIfAborted()
      const cid = toCid(link)
      yield { cid, bytes: this.get(cid, options) }
    }
  }

  override async put(cid: CID, bytes: InputPair['bytes'], options?: Options): Promise<CID> {
    for await (const _ of this.putMany([{ cid, bytes }], options));
    return cid
  }

  /** A CID comes out once its block is durable. */
  override async *putMany(source: Source<InputPair>, options?: Options): AsyncGenerator<CID> {
    for await (const batch of batches(checkedBlocks(source, options), ({ bytes }) => bytes.length)) {
      options?.signal?.throwIfAborted()
      await this.#pins.put(batch.filter(({ cid }) => !isInline(toLink(cid))))
      yield* batch.map(({ cid }) => cid)
    }
  }

  override async delete(cid: CID, options?: Options): Promise<void> {
    for await (const _ of this.deleteMany([cid], options));
  }

  /** Leaves the file system's blocks alone: Helia's `gc` deletes all that Helia has not pinned. */
  override async *deleteMany(source: Source<CID>, options?: Options): AsyncGenerator<CID> {
    for await (const batch of batches(source, () => 0)) {
      const links = batch.flatMap(spellingsOf).map(toLink)
      for (let isDone = false; !isDone;) {
        options?.signal?.throwIfAborted()
        const root = await this.#store.head.get()
        const head = root && toLink(root)
        isDone = await this.#pins.remove(links, await this.#usedBy(head, options), head)
      }
      yield* batch
    }
  }

  async #find(cid: CID): Promise<CID | undefined> {
    for (const spelling of spellingsOf(cid)) if (await this.#store.blockstore.has(spelling)) return spelling
    return undefined
  }

  async #read(cid: CID): Promise<Uint8Array | undefined> {
    const stored = await this.#find(cid)
    return stored && collect(await this.#store.blockstore.get(stored), toLink(stored))
  }

  async #usedBy(head: Link | undefined, options: Options | undefined): Promise<Walk> {
    if (!head) return new Walk()
    if (this.#used?.head === head) return this.#used.walk
    const blocks = new Blocks(this.#store.blockstore)
    const walk = await checkComplete(blocks, head, { partial: true, signal: options?.signal })
    this.#used = { head, walk }
    return walk
  }
}

/** IPFS tools know a block by its hash alone, and our stores by its whole CID. */
function spellingsOf(cid: CID): CID[] {
  if (cid.bytes.length > MAX_LINK_BYTES) return []
  const all: CID[] = [RAW, DAG_PB, DAG_CBOR].map((codec) => CID.createV1(codec, cid.multihash))
  // A CID of version 0 is a bare SHA2-256 multihash.
  if (cid.multihash.code === 0x12 && cid.multihash.size === 32) all.push(CID.decode(cid.multihash.bytes))
  return [cid, ...all.filter((other) => !other.equals(cid))]
}

/** Wrong bytes would replace a block of the file system, or keep sync from fetching the right ones. */
async function* checkedBlocks(
  source: Source<InputPair>,
  options: Options | undefined,
): AsyncGenerator<Block> {
  for await (const { cid, bytes: chunks } of source) {
    options?.signal?.throwIfAborted()
    const link = toLink(cid)
    if (link.length > MAX_LINK_BYTES)
      throw blockError('LIMIT_EXCEEDED', link, `has a CID of more than ${MAX_LINK_BYTES} bytes`)
    // A copy, since the source may reuse its buffer before the batch is stored.
    const bytes = new Uint8Array((await collect(chunks, link))!)
    if (bytes.length > LIMITS.blockBytes) throw tooLarge(link)
    if (matchesHash(link, bytes) === false) throw blockError('CORRUPT_BLOCK', link, 'does not match its hash')
    yield { cid, bytes }
  }
}

async function* batches<T>(source: Source<T>, sizeOf: (item: T) => number): AsyncGenerator<T[]> {
  const batch: T[] = []
  let bytes = 0
  for await (const item of source) {
    bytes += sizeOf(item)
    if (batch.push(item) < BATCH.blocks && bytes < BATCH.bytes) continue
    yield batch.splice(0)
    bytes = 0
  }
  if (batch.length > 0) yield batch
}
