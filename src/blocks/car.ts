/** Reads and writes CARs as streams of verified blocks. */
import { varint } from 'multiformats'
import { concat, fromBinary, isBytes } from './bytes.ts'
import { CarFraming } from './car-framing.ts'
import { encodeCbor } from './cbor.ts'
import { hasCode, WnfsError } from './errors.ts'
import { type Link, toCid, verifyBlock } from './link.ts'

/** The bytes of a CAR, whole or in pieces. */
export type CarSource =
  | Uint8Array
  | ArrayBuffer
  | Blob
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>
  | Iterable<Uint8Array>

export interface CarBlock {
  link: Link
  bytes: Uint8Array
}

export interface Car {
  roots: Link[]
  /** Each is checked against its hash. Can be iterated once. */
  blocks: AsyncIterable<CarBlock>
  /** Releases the source. Only needed if `blocks` is never iterated. */
  close(): Promise<void>
}

/** Small blocks are sent together: a write for each would cost more than the block. */
const CHUNK_BYTES = 64 * 1024

/** Is told of a block that does not match its hash, which is then left out instead of ending the CAR. */
export type OnCorrupt = (link: Link, error: WnfsError) => void

/** Reads CARv1 and CARv2. What the source itself throws comes out unchanged. */
export async function decodeCar(source: CarSource, onCorrupt?: OnCorrupt): Promise<Car> {
  const chunks = chunksOf(source)
  let received = 0
  const framing = new CarFraming(async () => {
    const { done, value } = await chunks.next()
    if (done) return undefined
    const start = received
    received += value?.length
    return { start, bytes: value }
  })
  const close = async (): Promise<void> => {
    await chunks.return()
  }

  async function* blocks(): AsyncGenerator<CarBlock> {
    try {
      for (let next = await framing.nextBlock(); next; next = await framing.nextBlock()) {
        // A copy, so that a store that keeps it holds neither the caller's buffer nor a whole chunk.
        const bytes = new Uint8Array(await framing.take(next.length))
        try {
          verifyBlock(next.link, bytes)
        } catch (error) {
          if (!onCorrupt || !hasCode(error, 'CORRUPT_BLOCK')) throw error
          onCorrupt(next.link, error)
          continue
        }
        yield { link: next.link, bytes }
      }
    } finally {
      await close()
    }
  }

  try {
    return { roots: await framing.roots(), blocks: blocks(), close }
  } catch (error) {
    await close()
    throw error
  }
}

/** Writes CARv1. */
export async function* encodeCar(
  roots: Link[],
  blocks: AsyncIterable<CarBlock> | Iterable<CarBlock>,
): AsyncGenerator<Uint8Array> {
  const header = encodeCbor({ version: 1, roots: roots.map(toCid) })
  let parts = [lengthPrefix(header.length), header]
  let length = header.length
  for await (const { link, bytes } of blocks) {
    parts.push(lengthPrefix(link.length + bytes.length), fromBinary(link), bytes)
    length += link.length + bytes.length
    if (length < CHUNK_BYTES) continue
    yield concat(parts)
    parts = []
    length = 0
  }
  if (parts.length > 0) yield concat(parts)
}

function lengthPrefix(length: number): Uint8Array {
  return varint.encodeTo(length, new Uint8Array(varint.encodingLength(length)))
}

async function* chunksOf(source: CarSource): AsyncGenerator<Uint8Array, void> {
  if (typeof source !== 'object' || source === null) throw notASource()
  if (isBytes(source)) yield source
  else if ('getReader' in source) yield* chunksOfStream(source)
  else if (Symbol.asyncIterator in source || Symbol.iterator in source) yield* source
  else if ('stream' in source) yield* chunksOfStream(source.stream())
  else if ('byteLength' in source) yield new Uint8Array(source)
  else throw notASource()
}

/** Not every browser can iterate a stream. */
async function* chunksOfStream(stream: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array, void> {
  const reader = stream.getReader()
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value
  } finally {
    await reader.cancel().catch(() => undefined)
  }
}

function notASource(): WnfsError {
  return new WnfsError(
    'INVALID_ARGUMENT',
    'A CAR is given as bytes, a Blob, a stream or an iterable of bytes',
  )
}
