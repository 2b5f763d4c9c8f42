/** Raw deflate on Node. deflate-web.ts exports the same, and each reads what the other writes. */
import { promisify } from 'node:util'
import { deflateRaw, deflateRawSync, inflateRaw, inflateRawSync } from 'node:zlib'

/** Below these sizes, handing the work to another thread costs more than doing it. */
const THREADED_DEFLATE_BYTES = 4 * 1024
const THREADED_INFLATE_BYTES = 32 * 1024
/** With room for all of the output, zlib needs one trip to its thread. */
const SPARE_BYTES = 128

export async function deflate(plain: Uint8Array): Promise<Uint8Array> {
  const options = { level: 1, chunkSize: plain.length + SPARE_BYTES }
  return (plain.length < THREADED_DEFLATE_BYTES ? deflateRawSync : promisify(deflateRaw))(plain, options)
}

/** Rejects once there are more than `size` bytes. */
export async function inflate(packed: Uint8Array, size: number): Promise<Uint8Array> {
  const options = { maxOutputLength: size, chunkSize: size + SPARE_BYTES }
  const plain = await (size < THREADED_INFLATE_BYTES ? inflateRawSync : promisify(inflateRaw))(
    packed,
    options,
  )
  return new Uint8Array(plain.buffer, plain.byteOffset, plain.length)
}
