/** Raw deflate in browsers. deflate-node.ts exports the same, and each reads what the other writes. */
import { concat } from './bytes.ts'

export function deflate(plain: Uint8Array): Promise<Uint8Array> {
  return through(new CompressionStream('deflate-raw'), plain, Infinity)
}

/** Rejects once there are more than `size` bytes. */
export function inflate(packed: Uint8Array, size: number): Promise<Uint8Array> {
  return through(new DecompressionStream('deflate-raw'), packed, size)
}

async function through(
  stream: GenericTransformStream,
  input: Uint8Array,
  limit: number,
): Promise<Uint8Array> {
  const writer = stream.writable.getWriter()
  // The reader hears of a failure too.
  Promise.all([writer.write(input), writer.close()]).catch(() => {})
  const reader: ReadableStreamDefaultReader<Uint8Array> = stream.readable.getReader()
  const parts: Uint8Array[] = []
  let length = 0
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    parts.push(next.value)
    if ((length += next.value.length) <= limit) continue
    await reader.cancel()
    throw new RangeError(`It inflates to more than ${limit} bytes`)
  }
  return concat(parts)
}
