// Content as IPFS tools can write it: hashed with SHA2-512, or carried in an identity CID.
import { CarBufferReader } from '@ipld/car'
import * as dagPb from '@ipld/dag-pb'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { sha512 } from 'multiformats/hashes/sha2'
import { expect, test } from 'vitest'
import { FileSystem, MemoryBlockstore, readCar, verify, writeCar } from 'wnfs-sdk'
import { issueToken } from 'wnfs-sdk/relay'
import { peer, remote, Replica } from 'wnfs-sdk/sync'
import { utf8 } from '../../src/blocks/bytes.ts'
import { encodeCar } from '../../src/blocks/car.ts'
import { DAG_PB, RAW, toLink, verifyBlock } from '../../src/blocks/link.ts'
import { encodeFields } from '../../src/public/protobuf.ts'
import { Forge } from '../faults/forge.ts'
import { storeAt } from '../node/support.ts'
import { testRelay } from '../relay/helpers.ts'
import { collect, filesOf } from '../support/replicas.ts'
import { memoryStore, TestHost } from '../sync/helpers.ts'

const inline = (bytes: Uint8Array, codec = RAW): CID => CID.createV1(codec, identity.digest(bytes))
const hashed = async (text: string): Promise<CID> => CID.createV1(RAW, await sha512.digest(utf8(text)))

const MANY = Array.from({ length: 60 }, (_, i) => `file ${i}`)
const FILES = {
  empty: '',
  // Its CID is as long as a SHA2-256 one.
  usual: 'u'.repeat(32),
  longest: 'l'.repeat(128),
  mixed: 'hashed, inline',
  ...Object.fromEntries(MANY.map((text) => [text, text])),
}

/** No store is given the inline blocks. */
async function foreign(): Promise<FileSystem> {
  const forge = new Forge()
  const { root, key } = await FileSystem.create({ blockstore: forge.store })
  const stored = async (text: string): Promise<CID> => {
    forge.store.put(await hashed(text), utf8(text))
    return hashed(text)
  }
  const Links = [{ Hash: await stored('hashed') }, { Hash: inline(utf8(', inline')) }]
  const Data = encodeFields([
    [1, 2],
    [4, 6],
    [4, 8],
  ])
  const entries: Record<string, CID> = { mixed: forge.file(inline(dagPb.encode({ Data, Links }), DAG_PB)) }
  for (const name of ['empty', 'usual', 'longest'] as const)
    entries[name] = forge.file(inline(utf8(FILES[name])))
  for (const text of MANY) entries[text] = forge.file(await stored(text))
  return FileSystem.open({
    blockstore: forge.store,
    root: forge.root(root, { public: forge.directory(entries) }),
    key,
  })
}

async function expectWhole(fs: FileSystem): Promise<void> {
  expect(await filesOf(fs, '/public')).toEqual(FILES)
  expect((await verify(fs.blockstore, fs.root)).problems).toEqual([])
}

test('they are read, verified, packed, unpacked and kept by gc', async () => {
  const fs = await foreign()
  await expectWhole(fs)
  const car = Buffer.concat(await collect(writeCar(fs.blockstore, fs.root)))
  const hashes = CarBufferReader.fromBytes(car)
    .cids()
    .map(({ multihash }) => multihash.code)
  expect(new Set(hashes)).toEqual(new Set([0x12, 0x13]))

  const first = await storeAt()
  await readCar(car, first.blockstore)
  await first.head.swap(undefined, fs.root, [])
  await first.close()
  const store = await storeAt(first.directory)
  expect(await store.gc()).toMatchObject({ removed: 0, kept: hashes.length })
  await expectWhole(await FileSystem.open({ ...store }))
})

test('a CAR may hold an inline block, and only the right one', async () => {
  const fs = await foreign()
  const carWith = (text: string) =>
    encodeCar([toLink(fs.root)], [{ link: toLink(inline(utf8('ab'))), bytes: utf8(text) }])
  expect((await readCar(carWith('ab'), fs.blockstore)).blocks).toBe(1)
  for (const text of ['b', '', 'ac'])
    await expect(readCar(carWith(text), fs.blockstore)).rejects.toMatchObject({ code: 'CORRUPT_BLOCK' })
})

test('wrong bytes and an identity CID past 128 bytes are refused', async () => {
  const link = toLink(await hashed('right'))
  expect(() => verifyBlock(link, utf8('wrong'))).toThrow('does not match')
  const long = new Uint8Array(129)
  expect(() => verifyBlock(toLink(inline(long)), long)).toThrow('up to 128 bytes')
})

const HOSTS = {
  'a relay': async () => {
    const relay = await testRelay()
    const url = `${relay.url}/files`
    const { token } = await issueToken(url, { adminToken: relay.adminToken, access: 'write' })
    return remote(url, { token })
  },
  'a peer': async () => peer(memoryStore()),
  'a host that takes small requests': async () => new TestHost('small', { maxRequestBytes: 4096 }),
}

test.each(Object.entries(HOSTS))('they are synced through %s', async (_, start) => {
  const { blockstore, root, key } = await foreign()
  const remotes = [await start()]
  await (await Replica.open({ blockstore, root, key, remotes })).sync()
  await expectWhole((await Replica.clone({ remotes, key })).fs)
  const lazy = await Replica.clone({ remotes, key, blockstore: new MemoryBlockstore(), content: 'remote' })
  expect(await filesOf(lazy.fs, '/public')).toEqual(FILES)
})
