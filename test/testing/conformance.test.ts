import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { MemoryBlockstore as CoreBlockstore } from 'blockstore-core'
import type { CID } from 'multiformats/cid'
import { describe, expect, onTestFinished, test } from 'vitest'
import { type Blockstore, MemoryBlockstore } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/node'
import { checkBlockstore, FaultyBlockstore } from 'wnfs-sdk/testing'

/** As interface-blockstore 5 had it: `get` resolves to bytes, and `putMany` stores only as it is iterated. */
function version5Store(): Blockstore {
  const blocks = new Map<string, Uint8Array>()
  const put = async (cid: CID, bytes: Uint8Array): Promise<CID> => {
    blocks.set(cid.toString(), bytes)
    return cid
  }
  return {
    put,
    has: async (cid) => blocks.has(cid.toString()),
    async get(cid) {
      const bytes = blocks.get(cid.toString())
      if (!bytes) throw Object.assign(new Error('Not Found'), { code: 'ERR_NOT_FOUND' })
      return bytes
    },
    async *putMany(pairs: Iterable<{ cid: CID; block: Uint8Array }>) {
      for (const { cid, block } of pairs) yield await put(cid, block)
    },
  } as unknown as Blockstore
}

async function diskStore(): Promise<Blockstore> {
  const folder = await mkdtemp(join(tmpdir(), 'wnfs-conformance-'))
  const store = await openStore(folder)
  onTestFinished(async () => {
    await store.close()
    await rm(folder, { recursive: true })
  })
  return store.blockstore
}

/** A store in memory with some methods replaced. */
function storeWith(change: (inner: MemoryBlockstore) => Partial<Blockstore>): () => Blockstore {
  return () => {
    const inner = new MemoryBlockstore()
    return {
      get: (cid) => inner.get(cid),
      put: (cid, bytes) => inner.put(cid, bytes),
      has: (cid) => inner.has(cid),
      ...change(inner),
    }
  }
}

describe('checkBlockstore', () => {
  test.each<[string, () => Blockstore | Promise<Blockstore>]>([
    ['MemoryBlockstore', () => new MemoryBlockstore()],
    ['the store on disk', diskStore],
    ['blockstore-core 7', () => new CoreBlockstore()],
    ['a store in the style of interface-blockstore 5', version5Store],
    ['FaultyBlockstore with no cue', () => new FaultyBlockstore(new CoreBlockstore())],
  ])('passes %s', async (_, create) => {
    let disposed = 0
    const checks = await checkBlockstore(create, { dispose: () => disposed++ })
    expect(checks).toContain('keeps an empty block')
    expect(disposed).toBe(checks.length)
  })

  test.each<[string, (inner: MemoryBlockstore) => Partial<Blockstore>]>([
    [
      'as soon as the put has settled',
      (inner) => ({ put: (cid, bytes) => void setTimeout(() => inner.put(cid, bytes)) }),
    ],
    ['keeps an empty block', (inner) => ({ put: (cid, bytes) => bytes.length > 0 && inner.put(cid, bytes) })],
    [
      'keeps a block of 4 MiB',
      (inner) => ({ put: (cid, bytes) => inner.put(cid, bytes.subarray(0, 2 ** 20)) }),
    ],
    ['has says yes', () => ({ has: () => true })],
    ['get gives bytes', (inner) => ({ get: (cid) => (inner.has(cid) ? inner.get(cid) : new Uint8Array()) })],
    [
      'a view into a larger buffer',
      (inner) => ({ put: (cid, bytes) => inner.put(cid, new Uint8Array(bytes.buffer)) }),
    ],
    ['every codec and hash', (inner) => ({ put: (cid, bytes) => inner.put(cid.toV1(), bytes) })],
    [
      'putMany',
      (inner) => ({
        putMany: (blocks) => blocks.slice(0, 100).map(({ cid, bytes }) => inner.put(cid, bytes)),
      }),
    ],
    [
      'takes the same block again',
      (inner) => ({
        put: (cid, bytes) =>
          inner.has(cid) ? Promise.reject(new Error('duplicate key')) : inner.put(cid, bytes),
      }),
    ],
    [
      'before it had it',
      (inner) => {
        const answers = new Map<string, boolean>()
        return {
          has: (cid) =>
            answers.get(String(cid)) ?? answers.set(String(cid), inner.has(cid)).get(String(cid))!,
        }
      },
    ],
    [
      'leaves the bytes that it gave out alone',
      (inner) => {
        const scratch = new Uint8Array(2 ** 22)
        const get = (cid: CID): Uint8Array => {
          scratch.set(inner.get(cid))
          return scratch.subarray(0, inner.get(cid).length)
        }
        return { get }
      },
    ],
  ])('fails a store that breaks "%s"', async (check, change) => {
    await expect(checkBlockstore(storeWith(change))).rejects.toThrow(check)
  })
})
