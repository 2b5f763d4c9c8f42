import { createHash } from 'node:crypto'
import type { CreateOptions, FileSystem } from 'wnfs-sdk'
import { CountingStore, create } from './replicas.ts'

export const KIB = 1024
export const MIB = 1024 * KIB

export function noise(seed: string, length: number): Uint8Array {
  return new Uint8Array(createHash('shake128', { outputLength: length }).update(seed).digest())
}

/** Lines that differ, and that compress as prose does. */
export function prose(lines: number): string[] {
  const words = [
    'merge',
    'forest',
    'the',
    'a',
    'replica',
    'chunk',
    'key',
    'of',
    'writes',
    'and',
    'root',
    'shard',
  ]
  return Array.from(
    { length: lines },
    (_, line) => `${line} ${Array.from(noise(`${line}`, 12), (byte) => words[byte % 12]).join(' ')}\n`,
  )
}

export function numbered(count: number, prefix = 'f'): Record<string, string> {
  return Object.fromEntries(
    Array.from({ length: count }, (_, index) => [`${prefix}${index}`, `text ${index}`]),
  )
}

export async function createCounted(
  options: CreateOptions = {},
): Promise<{ fs: FileSystem; store: CountingStore }> {
  const store = new CountingStore()
  return { fs: await create({ blockstore: store, compact: true, ...options }), store }
}

/** The size of the blocks that are new to the store afterwards. */
export async function bytesStoredBy(store: CountingStore, change: () => Promise<unknown>): Promise<number> {
  const before = store.written.size
  await change()
  return [...store.written.values()].slice(before).reduce((total, { bytes }) => total + bytes.length, 0)
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0
}
