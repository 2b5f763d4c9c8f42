import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { interfaceBlockstoreTests } from 'interface-blockstore-tests'
import { exporter } from 'ipfs-unixfs-exporter'
import { importBytes } from 'ipfs-unixfs-importer'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { afterAll, afterEach, beforeEach, describe, expect, it, test, vi } from 'vitest'
import { FileSystem, verify } from 'wnfs-sdk'
import { type DiskStore, openStore } from 'wnfs-sdk/node'
import { DAG_PB, RAW } from '../../../src/blocks/link.ts'
import { collect, pattern } from '../../support/replicas.ts'
import { rawBlock, storeAt } from '../support.ts'

describe('the suite of interface-blockstore', () => {
  // It is written for Mocha.
  for (const [name, value] of Object.entries({ describe, it, beforeEach, afterEach }))
    vi.stubGlobal(name, value)
  afterAll(() => void vi.unstubAllGlobals())
  let store: DiskStore
  interfaceBlockstoreTests({
    async setup() {
      store = await openStore(mkdtempSync(join(tmpdir(), 'wnfs-test-')))
      return store.ipfsBlockstore
    },
    async teardown() {
      await store.close()
      rmSync(store.directory, { recursive: true })
    },
  })
})

async function exported(cid: CID, { ipfsBlockstore }: DiskStore): Promise<Buffer> {
  const entry = await exporter(cid, ipfsBlockstore)
  if (entry.type !== 'file') throw new Error(`It is a ${entry.type}`)
  return Buffer.concat(await collect(entry.content()))
}

test('what the importer adds outlives gc, until it is deleted', async () => {
  const first = await storeAt()
  await FileSystem.create({ ...first })
  const bytes = pattern(600_000)
  const { cid } = await importBytes(bytes, first.ipfsBlockstore)
  await first.close()

  const store = await storeAt(first.directory)
  // Three chunks and their parent.
  expect(await store.gc()).toMatchObject({ held: 4 })
  expect((await exported(cid, store)).equals(bytes)).toBe(true)
  await store.ipfsBlockstore.delete(cid)
  expect(store.blockstore.has(cid)).toBe(false)
})

test('deleting every block, as the gc of Helia does, takes none that the file system uses', async () => {
  const store = await storeAt()
  const { ipfsBlockstore } = store
  const [shared, guest, underWay] = [rawBlock('shared'), rawBlock('guest'), rawBlock('under way')]
  await ipfsBlockstore.delete(guest.cid)
  for (const { cid, bytes } of [shared, guest, underWay]) await ipfsBlockstore.put(cid, bytes)
  // Another opening writes and closes, so that only the head keeps these blocks.
  const writer = await storeAt(store.directory)
  const fs = await FileSystem.create({ ...writer })
  await fs.write('/public/shared', 'shared')
  await fs.write('/private/secret', 'secret')
  await writer.close()
  store.blockstore.putMany([underWay])

  for await (const { cid } of ipfsBlockstore.getAll()) await ipfsBlockstore.delete(cid)
  expect([guest, underWay].map(({ cid }) => store.blockstore.has(cid))).toEqual([false, true])
  expect((await verify(store.blockstore, fs.root)).problems).toEqual([])
})

test('a block is found by its hash under another codec or version, and an inline one anywhere', async () => {
  const { ipfsBlockstore } = await storeAt()
  const { cid, bytes } = rawBlock('text')
  const cidV0 = CID.createV1(DAG_PB, cid.multihash).toV0()
  await ipfsBlockstore.put(cidV0, bytes)
  for (const asked of [cid, CID.createV1(RAW, identity.digest(bytes))]) {
    expect(await ipfsBlockstore.has(asked)).toBe(true)
    expect((await ipfsBlockstore.get(asked).next()).value).toEqual(bytes)
  }
  await ipfsBlockstore.delete(cid)
  expect(await ipfsBlockstore.has(cidV0)).toBe(false)
})

test('bytes that do not match their CID are refused, and so is a CID that is too long', async () => {
  const { ipfsBlockstore } = await storeAt()
  const long = new Uint8Array(300)
  await expect(ipfsBlockstore.put(rawBlock('right').cid, long)).rejects.toMatchObject({
    code: 'CORRUPT_BLOCK',
  })
  await expect(ipfsBlockstore.put(CID.createV1(RAW, identity.digest(long)), long)).rejects.toMatchObject({
    code: 'LIMIT_EXCEEDED',
  })
})
