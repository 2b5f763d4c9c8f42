import { createHash } from 'node:crypto'
import type { Reader } from 'wnfs-sdk'

/** A whole tree by relative path. A directory is `null`. */
export type Tree = Record<string, string | null>

/** Short text stands for itself, so that a failure is readable. */
export function describeBytes(bytes: Uint8Array): string {
  return bytes.length < 100 ? Buffer.from(bytes).toString() : `${bytes.length} bytes, ${sha256Hex(bytes)}`
}

export const sha256Hex = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex')

export async function treeOf(reader: Reader, top: string, describe = describeBytes): Promise<Tree> {
  const tree: Tree = {}
  const directories = ['']
  for (const directory of directories) {
    for (const { name, type } of await reader.ls(`${top}/${directory}`)) {
      const path = directory + name
      if (type === 'directory') directories.push(`${path}/`)
      tree[path] = type === 'directory' ? null : describe(await reader.read(`${top}/${path}`))
    }
  }
  return tree
}

/** Bytes that repeat nowhere, the same on every run. */
export function noise(length: number): Uint8Array {
  return new Uint8Array(createHash('shake256', { outputLength: length }).update(`${length}`).digest())
}

export async function listOf<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list: T[] = []
  for await (const item of items) list.push(item)
  return list
}
