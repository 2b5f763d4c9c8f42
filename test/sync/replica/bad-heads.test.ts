import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { FileSystem } from 'wnfs-sdk'
import { peer, Replica } from 'wnfs-sdk/sync'
import { describe, expect, test } from 'vitest'
import { Blocks } from '../../../src/blocks/blocks.ts'
import { utf8 } from '../../../src/blocks/bytes.ts'
import { DAG_CBOR, linkFor, RAW, toCid, toLink } from '../../../src/blocks/link.ts'
import { Forest } from '../../../src/private/forest/forest.ts'
import { labelOf } from '../../../src/private/keys/names.ts'
import { loadRoot } from '../../../src/root/root-block.ts'
import { difference } from '../../../src/sync/protocol/difference.ts'
import { withPatches } from '../../../src/sync/protocol/forest-patch.ts'
import { storageOver } from '../../../src/sync/protocol/block-batches.ts'
import { blocksOf, expectOneRoot, expectWhole, memoryStore, pair, pushBlind, TestHost } from '../helpers.ts'

type Version = Pick<FileSystem, 'blockstore' | 'root'>

/** The version with these fields of its root changed. */
async function altered(from: Version, blocks: Blocks, changes: Record<string, CID>): Promise<Version> {
  const fields = dagCbor.decode<object>(await blocks.get(toLink(from.root)))
  const root = toCid(blocks.stage(DAG_CBOR, dagCbor.encode({ ...fields, ...changes })))
  await blocks.flush()
  return { blockstore: from.blockstore, root }
}

/** Whole, and ahead of the file system by every link, but no merge takes it. */
async function successorOf(fs: FileSystem, section: 'public' | 'exchange' = 'public'): Promise<Version> {
  const blocks = new Blocks(fs.blockstore)
  const previous = [toCid((await loadRoot(blocks, toLink(fs.root)))[section])]
  const file = { version: '1.0.0', metadata: {}, previous, userland: toCid(blocks.stage(RAW, utf8('x'))) }
  const top = blocks.stage(DAG_CBOR, dagCbor.encode({ 'wnfs/pub/file': file }))
  return altered(fs, blocks, { [section]: toCid(top) })
}

/** As a host does with a head whose fault it cannot see, such as one inside a ciphertext. */
async function displace(host: TestHost, bad: Version): Promise<void> {
  await host.storage.put(await blocksOf(bad))
  await host.storage.commit({ add: toLink(bad.root), drop: await host.storage.heads(), marks: [] })
}

test.each(['public', 'exchange'] as const)('a host refuses a file in the place of /%s', async (section) => {
  const { host, a } = await pair()
  const bad = await successorOf(a.fs, section)
  const empty = memoryStore()
  for (const remote of [host, peer(a.fs), peer(empty)])
    await expect(pushBlind(remote, bad)).rejects.toMatchObject({ code: 'INVALID_DATA', path: `/${section}` })
  expect(await host.heads()).toEqual([String(a.fs.root)])
  expect(await empty.head.get()).toBeUndefined()
})

describe('a head that cannot be merged, and has displaced a sound one,', () => {
  test('does not hide the write that it contains', async () => {
    const { host, a, b, key } = await pair()
    await a.fs.write('/public/kept', 'kept')
    await a.sync()
    const bad = await successorOf(a.fs)
    await displace(host, bad)

    expect((await a.sync()).setAside).toMatchObject([{ head: bad.root }])
    await b.sync()
    const clones = [key, undefined].map((each) => Replica.clone({ remotes: [host], key: each }))
    expectOneRoot(a, b, ...(await Promise.all(clones)))
    expect(await b.fs.readText('/public/kept')).toBe('kept')
    expect(await a.sync()).toMatchObject({ requests: 1 })
  })

  test('is never what a clone starts from', async () => {
    const { host, a } = await pair()
    await displace(host, await successorOf(a.fs))
    await expect(Replica.clone({ remotes: [host] })).rejects.toMatchObject({ code: 'INVALID_DATA' })
  })

  test('does not make a reader think that it has changes', async () => {
    const { host, a, b } = await pair()
    await displace(host, await successorOf(a.fs))
    host.readOnly = true
    expect((await b.sync()).setAside).toHaveLength(1)
    await b.fs.write('/public/b', 'b')
    await expect(b.sync()).rejects.toMatchObject({ code: 'FORBIDDEN' })
  })
})

test('noise under the newest private names stops neither reads nor writes', async () => {
  const { host, a, b } = await pair()
  const before = toLink(a.fs.root)
  await a.fs.write('/private/kept', 'kept')
  await a.sync()
  const source = storageOver(a.fs.blockstore)
  const found = await difference(source, [toLink(a.fs.root)], [before])
  const [{ forest, pairs }] = (await withPatches(source, found, [before], 100)).patches
  const blocks = new Blocks(a.fs.blockstore)
  const values = [blocks.stage(RAW, new Uint8Array(200))]
  const noisy = await (
    await Forest.load(blocks, forest)
  ).insert(pairs.map(({ name }) => ({ name, values, label: labelOf(name) })))
  await pushBlind(host, await altered(a.fs, blocks, { forest: toCid(noisy.link) }))

  await b.fs.write('/private/b', 'b')
  for (const replica of [a, b, a]) await replica.sync()
  expectOneRoot(a, b)
  expect([await a.fs.readText('/private/b'), await b.fs.readText('/private/kept')]).toEqual(['b', 'kept'])
})

describe('a block that has rotted at the remote', () => {
  const rotten = linkFor(RAW, utf8('rotten'))

  test('sets its head aside, and holds up no other', async () => {
    const { host, a, b, key } = await pair()
    const side = await FileSystem.open({ blockstore: a.fs.blockstore, root: a.fs.root, key })
    await side.write('/public/rotten', 'rotten')
    await a.fs.write('/public/sound', 'sound')
    await a.sync()
    await pushBlind(host, side)
    host.storage.blocks.set(rotten, utf8('r0tten'))

    await b.fs.write('/public/b', 'b')
    const setAside = [{ head: side.root, error: { code: 'CORRUPT_BLOCK', cid: toCid(rotten) } }]
    expect((await b.sync()).setAside).toMatchObject(setAside)
    const c = await Replica.clone({ remotes: [host], key })
    expect(await c.fs.search('/public/*')).toEqual(['/public/b', '/public/sound'])
    await expectWhole(c.fs)

    host.storage.blocks.set(rotten, utf8('rotten'))
    expect((await b.sync()).setAside).toEqual([])
    expect(await b.fs.readText('/public/rotten')).toBe('rotten')
  })

  test('is read from the next remote', async () => {
    const hosts = [new TestHost('first'), new TestHost('second')]
    const a = await Replica.create({ remotes: hosts })
    await a.fs.write('/public/file', 'rotten')
    await a.sync()
    hosts[0].storage.blocks.set(rotten, utf8('r0tten'))
    const alone = await Replica.clone({ remotes: [hosts[0]], content: 'remote' })
    await expect(alone.fs.read('/public/file')).rejects.toMatchObject({ code: 'CORRUPT_BLOCK' })
    const b = await Replica.clone({ remotes: hosts, content: 'remote' })
    expect(await b.fs.readText('/public/file')).toBe('rotten')
  })
})
