/** Cuts, compresses and seals private content, and keeps the chunks that the version before it had. */
import { deflate } from '#deflate'
import type { Blocks } from '../../blocks/blocks.ts'
import { toBinary } from '../../blocks/bytes.ts'
import { encodeCbor } from '../../blocks/cbor.ts'
import { isDamage } from '../../blocks/faults.ts'
import { RAW } from '../../blocks/link.ts'
import { ahead, breathe, type Task } from '../../blocks/task.ts'
import { createSha256, randomBytes, seal, sha256 } from '../../crypto/index.ts'
import { cutByContent, MIN_CHUNK_BYTES } from '../../tree/cutting.ts'
import { endsByContent, PartTree } from '../../tree/part-tree.ts'
import { ChunkedContent, type Part, partsValue, sizeOfParts } from './part.ts'
import { openChunk, walkParts } from './read.ts'

/** Deflated at once, on other cores where the platform has them. */
const CHUNKS_AHEAD = 8
const SAMPLED_BYTES = 1024
/** So many random bytes show all but about 5 of the 256 values. */
const VALUES_IN_NOISE = 240

export async function writeChunks(
  blocks: Blocks,
  pieces: AsyncIterable<Uint8Array>,
  task: Task,
  earlier?: ChunkedContent,
): Promise<ChunkedContent> {
  const sealer = new Sealer(blocks)
  if (earlier) await sealer.learn(earlier)
  const secret = earlier?.secret ?? randomBytes(32)
  const tree = new PartTree<Part>(
    (parts) => endsByContent(parts.length, parts.at(-1)!.hash[0]),
    (parts, height) => sealer.page(parts, height + 1),
  )
  const digest = createSha256()
  const chunks = cutByContent(pieces, secret)
  const store = (chunk: Uint8Array): Promise<Part> => {
    task.step(chunk.length)
    digest.update(chunk)
    return sealer.chunk(chunk)
  }
  for await (const part of ahead(chunks, CHUNKS_AHEAD, store)) {
    tree.add(part)
    if (blocks.isFull) await blocks.flush()
    await breathe()
  }
  const list = tree.finish()
  const isCut = sizeOfParts(list.parts) > MIN_CHUNK_BYTES
  return Object.assign(new ChunkedContent(list, digest.digest(), isCut ? secret : undefined), {
    unfiled: sealer.unfiled,
    mends: sealer.hasMended,
  })
}

/** Makes the parts of one content. */
class Sealer {
  hasMended = false
  readonly #blocks: Blocks
  /** Both by `keyOf`. */
  readonly #earlier = new Map<string, Part>()
  readonly #chunks = new Map<string, Promise<Part>>()
  readonly #notInForest = new Set<string>()
  readonly #used = new Map<string, Part>()

  constructor(blocks: Blocks) {
    this.#blocks = blocks
  }

  get unfiled(): Part[] {
    return [...this.#used.values()].filter(({ link }) => this.#notInForest.has(link))
  }

  /** Only what is in the store is used again, so that nothing is fetched for it. */
  async learn(earlier: ChunkedContent): Promise<void> {
    for (const { link } of earlier.unfiled) this.#notInForest.add(link)
    const note = async (part: Part, height: number): Promise<boolean> => {
      const isHere = await this.#blocks.has(part.link)
      if (isHere) this.#earlier.set(keyOf(height, part.hash), part)
      return isHere
    }
    await walkParts(this.#blocks, earlier, note).catch((error: unknown) => {
      if (!isDamage(error)) throw error
      this.#earlier.clear()
      this.hasMended = true
    })
  }

  async chunk(plain: Uint8Array): Promise<Part> {
    const hash = sha256(plain)
    const key = keyOf(0, hash)
    if (!this.#chunks.has(key)) this.#chunks.set(key, this.#chunkOf(plain, hash))
    return this.#use(await this.#chunks.get(key)!)
  }

  async #chunkOf(plain: Uint8Array, hash: Uint8Array): Promise<Part> {
    const earlier = this.#earlier.get(keyOf(0, hash))
    if (earlier && (await this.#isSound(earlier))) return earlier
    return this.#seal(await packed(plain), plain.length, hash)
  }

  /** A write must not inherit a damaged block, or one of which another writer has lied. */
  async #isSound(chunk: Part): Promise<boolean> {
    try {
      await openChunk(this.#blocks, chunk)
      return true
    } catch (error) {
      if (!isDamage(error)) throw error
      this.hasMended = true
      return false
    }
  }

  page(parts: readonly Part[], height: number): Part {
    const plain = encodeCbor(partsValue(parts))
    const hash = sha256(plain)
    const known = this.#earlier.get(keyOf(height, hash))
    return this.#use(known ?? this.#seal(plain, sizeOfParts(parts), hash))
  }

  #seal(stored: Uint8Array, size: number, hash: Uint8Array): Part {
    const key = randomBytes(32)
    const link = this.#blocks.stage(RAW, seal(key, stored))
    this.#notInForest.add(link)
    return { link, key, size, hash }
  }

  #use(part: Part): Part {
    this.#used.set(part.link, part)
    return part
  }
}

function keyOf(height: number, hash: Uint8Array): string {
  return `${height} ${toBinary(hash)}`
}

/** Deflated if that helps. */
async function packed(plain: Uint8Array): Promise<Uint8Array> {
  const deflated = looksRandom(plain) ? plain : await deflate(plain)
  return deflated.length < plain.length ? deflated : plain
}

/** What is compressed or encrypted already has every value about as often as any other. */
function looksRandom(bytes: Uint8Array): boolean {
  const counts = new Uint16Array(256)
  const step = bytes.length / SAMPLED_BYTES
  for (let index = 0; step >= 1 && index < SAMPLED_BYTES; index++) counts[bytes[Math.floor(index * step)]]++
  return counts.reduce((values, count) => values + Math.min(count, 1), 0) >= VALUES_IN_NOISE
}
