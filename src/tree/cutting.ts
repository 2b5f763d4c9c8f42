/** Cuts content where its bytes say (FastCDC), so that an edit changes only the chunks around it. */
import { concat } from '../blocks/bytes.ts'
import { deriveBytes } from '../crypto/index.ts'

export const MIN_CHUNK_BYTES = 16 * 1024
export const MAX_CHUNK_BYTES = 256 * 1024
const USUAL_CHUNK_BYTES = 64 * 1024
/** A cut is 16 times as likely past the usual size as before it, which keeps most chunks near that. */
const EARLY_MASK = -1 << (32 - 18)
const LATE_MASK = -1 << (32 - 14)
const GEAR_CONTEXT = 'wnfs-sdk/2/gear table from secret'

export class Cutter {
  readonly #secret: Uint8Array
  #gear: Int32Array | undefined

  /** Without a secret, everyone cuts equal bytes at equal places. */
  constructor(secret: Uint8Array = new Uint8Array()) {
    this.#secret = secret
  }

  /** The pieces should be large, and must not change afterwards. The chunks are views of larger arrays, and none is empty. */
  async *cut(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let rest: Uint8Array = new Uint8Array()
    for await (const piece of pieces) {
      rest = rest.length > 0 ? concat([rest, piece]) : piece
      for (let end; rest.length >= MAX_CHUNK_BYTES; rest = rest.subarray(end))
        yield rest.subarray(0, (end = this.#firstCut(rest)))
    }
    for (let end; rest.length > 0; rest = rest.subarray(end))
      yield rest.subarray(0, (end = this.#firstCut(rest)))
  }

  #firstCut(bytes: Uint8Array): number {
    if (bytes.length <= MIN_CHUNK_BYTES) return bytes.length
    const gear = (this.#gear ??= gearOf(this.#secret))
    const end = Math.min(bytes.length, MAX_CHUNK_BYTES)
    const usual = Math.min(end, USUAL_CHUNK_BYTES)
    let hash = 0
    let at = MIN_CHUNK_BYTES
    while (at < usual) if (((hash = ((hash << 1) + gear[bytes[at++]]) | 0) & EARLY_MASK) === 0) return at
    while (at < end) if (((hash = ((hash << 1) + gear[bytes[at++]]) | 0) & LATE_MASK) === 0) return at
    return end
  }
}

/** A random number for each value of a byte. */
function gearOf(secret: Uint8Array): Int32Array {
  const view = new DataView(deriveBytes(GEAR_CONTEXT, secret, 256 * 4).buffer)
  return new Int32Array(256).map((_, index) => view.getInt32(4 * index, true))
}
