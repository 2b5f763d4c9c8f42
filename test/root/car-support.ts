import { FileSystem, MemoryBlockstore } from 'wnfs-sdk'
import { concat } from '../../src/blocks/bytes.ts'
import { type CarBlock, decodeCar, encodeCar } from '../../src/blocks/car.ts'
import type { Link } from '../../src/blocks/link.ts'

export async function listOf<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list: T[] = []
  for await (const item of items) list.push(item)
  return list
}

export const bytesOf = async (chunks: AsyncIterable<Uint8Array>): Promise<Uint8Array> =>
  concat(await listOf(chunks))
export const blocksOf = async (car: Uint8Array): Promise<CarBlock[]> => listOf((await decodeCar(car)).blocks)
export const carOf = (roots: Link[], blocks: CarBlock[]): Promise<Uint8Array> =>
  bytesOf(encodeCar(roots, blocks))

/** Wraps a CARv1 as a CARv2, with padding before it and bytes that stand for an index after it. */
export function asVersion2(car: Uint8Array, { offset = 64, size = car.length } = {}): Uint8Array {
  const head = Buffer.alloc(64)
  head.write('0aa16776657273696f6e02', 'hex')
  head.writeBigUInt64LE(BigInt(offset), 27)
  head.writeBigUInt64LE(BigInt(size), 35)
  return concat([head, car, Uint8Array.of(0x81, 0x08, 0, 0, 0, 0)])
}

/** Has a pure merge in the public tree and in the log, a conflict, history and a pretty tree. */
export async function mergedFileSystem(): Promise<{ fs: FileSystem; blockstore: MemoryBlockstore }> {
  const blockstore = new MemoryBlockstore()
  const fs = await FileSystem.create({ blockstore, pretty: true, now: () => 0 })
  await fs.write('/public/d/a', 'first')
  const other = await FileSystem.open({ blockstore, root: fs.root, key: fs.key, now: () => 0 })
  for (const [name, side] of Object.entries({ left: fs, right: other })) {
    await side.write('/public/d/a', name)
    await side.write(`/public/${name}`, `only ${name}`)
    await side.write(`/private/${name}`, name)
  }
  await fs.merge(other.root)
  return { fs, blockstore }
}
