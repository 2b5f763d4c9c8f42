import { decode } from '@ipld/dag-cbor'
import fc from 'fast-check'
import type { CID } from 'multiformats/cid'
import { expect, test } from 'vitest'
import { type MemoryBlockstore, verify, WnfsError, writeCar } from 'wnfs-sdk'
import { utf8 } from '../../src/blocks/bytes.ts'
import { encodeCbor } from '../../src/blocks/cbor.ts'
import { DAG_CBOR, linkFor, RAW, toCid } from '../../src/blocks/link.ts'
import { references, type Role } from '../../src/root/references.ts'
import { blocksOf, bytesOf, mergedFileSystem } from './car-support.ts'

type Fields = Record<string, CID>

const rawCid = (text: string): CID => toCid(linkFor(RAW, utf8(text)))

function store(blockstore: MemoryBlockstore, value: unknown): CID {
  const bytes = encodeCbor(value)
  const cid = toCid(linkFor(DAG_CBOR, bytes))
  blockstore.put(cid, bytes)
  return cid
}

test('a merged file system is sound, and verifying stores nothing', async () => {
  const { fs, blockstore } = await mergedFileSystem()
  const blocks = await blocksOf(await bytesOf(writeCar(blockstore, fs.root)))
  blockstore.put = () => expect.unreachable()
  expect(await verify(blockstore, fs.root)).toMatchObject({ ok: true, problems: [], blocks: blocks.length })
})

test('any one block that is missing or corrupt is found, once', async () => {
  const { fs, blockstore } = await mergedFileSystem()
  for (const { link, bytes } of await blocksOf(await bytesOf(writeCar(blockstore, fs.root)))) {
    const cid = toCid(link)
    blockstore.delete(cid)
    expect(await verify(blockstore, fs.root)).toMatchObject({
      ok: false,
      problems: [{ code: 'MISSING_BLOCK', cid }],
    })
    blockstore.put(cid, utf8('rot'))
    expect((await verify(blockstore, fs.root)).problems).toMatchObject([{ code: 'CORRUPT_BLOCK', cid }])
    blockstore.put(cid, bytes)
  }
})

test('reports all problems with their paths, and none for content left at a remote', async () => {
  const { fs, blockstore } = await mergedFileSystem()
  blockstore.delete(rawCid('only left'))
  blockstore.delete(rawCid('first'))
  expect(await verify(blockstore, fs.root, { partial: true })).toMatchObject({ ok: true })
  blockstore.put(rawCid('only right'), utf8('rot'))
  expect((await verify(blockstore, fs.root)).problems.map(({ code, path }) => `${code} ${path}`)).toEqual([
    'MISSING_BLOCK /public/left',
    'CORRUPT_BLOCK /public/right',
    'MISSING_BLOCK /public/d/a',
  ])
})

test('finds a merge that hides a change, a needless log merge and a wrong pretty tree', async () => {
  const { fs, blockstore } = await mergedFileSystem()
  const { pretty, ...root } = decode<Fields>(blockstore.get(fs.root))
  const problemsWith = async (fields: Fields): Promise<unknown> =>
    (await verify(blockstore, store(blockstore, { ...root, ...fields }))).problems

  const top = decode<Record<string, { userland: Fields }>>(blockstore.get(root.public))
  delete top['wnfs/pub/dir'].userland.left
  const forged = store(blockstore, top)
  expect(await problemsWith({ public: forged })).toMatchObject([
    { code: 'INVALID_DATA', cid: forged, path: '/public' },
  ])

  const entry = (previous: CID[]): CID =>
    store(blockstore, { 'wnfs/log': { version: '1.0.0', previous, hash: new Uint8Array(32) } })
  const parent = entry([])
  const heads = [parent, entry([parent])].sort((a, b) => Buffer.compare(a.bytes, b.bytes))
  const log = store(blockstore, {
    'wnfs/log': { version: '1.0.0', previous: heads.toReversed(), mergeHistory: heads },
  })
  expect(await problemsWith({ privateLog: log })).toMatchObject([
    { cid: log, message: expect.stringMatching(/pure merge/) },
  ])

  expect(await problemsWith({ public: root.exchange, pretty })).toMatchObject([
    { code: 'INVALID_DATA', cid: pretty },
  ])
  expect(await problemsWith({ exchange: root.forest })).toMatchObject([
    { code: 'INVALID_DATA', path: '/exchange' },
  ])
})

test('fuzz: any block in any role gives links or a WnfsError', async () => {
  const { fs, blockstore } = await mergedFileSystem()
  await fs.write('/public/large', new Uint8Array(300_000))
  const blocks = (await blocksOf(await bytesOf(writeCar(blockstore, fs.root)))).filter(
    ({ link }) => toCid(link).code !== RAW,
  )
  const roles = fc.constantFrom<Role>('root', 'node', 'content', 'pretty', 'log', 'forest', 'hamt', 'extra')
  const property = fc.property(fc.nat(), roles, fc.nat(), fc.nat(255), (pick, role, position, value) => {
    const { link, bytes } = blocks[pick % blocks.length]
    try {
      references(role, link, bytes.with(position % bytes.length, value))
      return true
    } catch (error) {
      return error instanceof WnfsError
    }
  })
  fc.assert(property, { seed: 4, numRuns: 5000 })
})
