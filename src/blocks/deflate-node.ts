/** Raw deflate on Node. deflate-web.ts exports the same, and each reads what the other writes. */
import { constants, createDeflateRaw, type DeflateRaw, inflateRawSync } from 'node:zlib'

/** Setting a stream up costs as much as deflating 20 KB, so some are kept. */
const idle: DeflateRaw[] = []
const KEPT_STREAMS = 32
const OUTPUT_BYTES = 128 * 1024
/** zlib asks for another buffer unless the first has room to spare. */
const SPARE_BYTES = 64

/** Runs on one of Node's own threads. */
export function deflate(plain: Uint8Array): Promise<Uint8Array> {
  const stream =
    idle.pop() ?? createDeflateRaw({ level: 1, flush: constants.Z_FINISH, chunkSize: OUTPUT_BYTES })
  const parts: Buffer[] = []
  return new Promise((resolve, reject) => {
    stream.on('data', (part: Buffer) => parts.push(part)).on('error', reject)
    stream.write(plain, (error) => {
      if (error) return
      while (stream.read() !== null);
      stream.removeAllListeners('data').off('error', reject).reset()
      if (idle.length < KEPT_STREAMS) idle.push(stream)
      else stream.destroy()
      resolve(parts.length === 1 ? parts[0] : Buffer.concat(parts))
    })
  })
}

/** Rejects once there are more than `size` bytes. It is too quick to be worth another thread. */
export async function inflate(packed: Uint8Array, size: number): Promise<Uint8Array> {
  const plain = inflateRawSync(packed, { maxOutputLength: size, chunkSize: size + SPARE_BYTES })
  return new Uint8Array(plain.buffer, plain.byteOffset, plain.length)
}
