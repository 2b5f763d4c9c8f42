/** Cuts content where its bytes say (FastCDC), so that an edit changes only the chunks around it. */
import { concat } from '../blocks/bytes.ts'
import { deriveKey } from '../crypto/index.ts'

export const MIN_CHUNK_BYTES = 16 * 1024
export const MAX_CHUNK_BYTES = 256 * 1024
const USUAL_CHUNK_BYTES = 64 * 1024
/** A cut is 16 times as likely past the usual size as before it, which keeps most chunks near that. */
const EARLY_MASK = -1 << (32 - 18)
const LATE_MASK = -1 << (32 - 14)
const GEAR_CONTEXT = 'wnfs-sdk/2/gear table from secret'

/**
 * The chunks are views of the pieces where they can be, so those must not change afterwards. None is empty. Without a
 * secret, everyone cuts equal bytes at equal places.
 */
export async function* cutByContent(
  pieces: AsyncIterable<Uint8Array>,
  secret: Uint8Array = new Uint8Array(),
): AsyncGenerator<Uint8Array> {
  const finder = new CutFinder(secret)
  let parts: Uint8Array[] = []
  const joined = (): Uint8Array => (parts.length === 1 ? parts[0] : concat(parts))
  for await (let piece of pieces) {
    for (let end; (end = finder.next(piece)) !== undefined; piece = piece.subarray(end)) {
      parts.push(piece.subarray(0, end))
      yield joined()
      parts = []
    }
    if (piece.length > 0) parts.push(piece)
  }
  if (parts.length > 0) yield joined()
}

class CutFinder {
  readonly #secret: Uint8Array
  #gear: Int32Array | undefined
  /** Of the chunk so far. Its first bytes are not hashed. */
  #length = 0
  #hash = 0

  constructor(secret: Uint8Array) {
    this.#secret = secret
  }

  /** After how many of these further bytes the chunk ends, if it does. */
  next(bytes: Uint8Array): number | undefined {
    const positionOf = (length: number): number => Math.min(Math.max(length - this.#length, 0), bytes.length)
    const [least, usual, most] = [MIN_CHUNK_BYTES, USUAL_CHUNK_BYTES, MAX_CHUNK_BYTES].map(positionOf)
    const end =
      this.#roll(bytes, least, usual, EARLY_MASK) ??
      this.#roll(bytes, usual, most, LATE_MASK) ??
      (this.#length + most === MAX_CHUNK_BYTES ? most : undefined)
    if (end === undefined) this.#length += bytes.length
    else this.#length = this.#hash = 0
    return end
  }

  #roll(bytes: Uint8Array, start: number, end: number, mask: number): number | undefined {
    if (start === end) return undefined
    const gear = (this.#gear ??= gearOf(this.#secret))
    let hash = this.#hash
    for (let at = start; at < end; at++) {
      hash = ((hash << 1) + gear[bytes[at]]) | 0
      if ((hash & mask) === 0) return at + 1
    }
    this.#hash = hash
    return undefined
  }
}

/** A random number for each value of a byte. */
function gearOf(secret: Uint8Array): Int32Array {
  const view = new DataView(deriveKey(GEAR_CONTEXT, secret, 256 * 4).buffer)
  return new Int32Array(256).map((_, index) => view.getInt32(4 * index, true))
}
