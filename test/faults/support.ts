import type { CID } from 'multiformats/cid'
import { type Blockstore, type Head, type Reader, WnfsError } from 'wnfs-sdk'
import { observe, showItem } from '../../src/testing/tree.ts'

export const now = (): number => 1_700_000_000_000
export const SECTIONS = ['/public', '/private'] as const

/** A store whose blocks a test can list, copy and remove. */
export class OpenStore implements Blockstore {
  readonly blocks: Map<string, { cid: CID; bytes: Uint8Array }>

  constructor(original?: OpenStore) {
    this.blocks = new Map(original?.blocks)
  }

  get(cid: CID): Uint8Array | undefined {
    return this.blocks.get(cid.toString())?.bytes
  }

  put(cid: CID, bytes: Uint8Array): void {
    this.blocks.set(cid.toString(), { cid, bytes })
  }

  has(cid: CID): boolean {
    return this.blocks.has(cid.toString())
  }
}

export function headAt(start: CID): Head {
  let current = start
  return {
    get: () => current,
    swap(expected, next) {
      if (!current.equals(expected)) return false
      current = next
      return true
    },
  }
}

/** Every path of both sections with its contents, conflicting ones included, whichever of them is shown. */
export async function contentsOf(reader: Reader): Promise<Record<string, string>> {
  const contents: Record<string, string> = {}
  for (const top of SECTIONS) {
    for (const [path, { values, labels }] of await observe(reader, top)) {
      const short = values.map((value) => (value.length > 40 ? `${value.length} bytes` : value))
      contents[`${top}/${path}`] = showItem({ values: short.sort(), labels })
    }
  }
  return contents
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}

/** The WnfsError that a call ends with, if it fails. Any other error is thrown on. */
export async function refusalOf(call: () => Promise<unknown>): Promise<WnfsError | undefined> {
  try {
    await call()
    return undefined
  } catch (error) {
    if (error instanceof WnfsError) return error
    throw error
  }
}
