import { CarReader } from '@ipld/car'
import fc from 'fast-check'
import { beforeAll, expect, test } from 'vitest'
import { FileSystem, MemoryBlockstore, readCar, verify, WnfsError, writeCar } from 'wnfs-sdk'
import { concat, utf8 } from '../../src/blocks/bytes.ts'
import type { CarBlock } from '../../src/blocks/car.ts'
import { encodeCbor } from '../../src/blocks/cbor.ts'
import { DAG_CBOR, linkFor, RAW, toCid, toLink } from '../../src/blocks/link.ts'
import { asVersion2, blocksOf, bytesOf, carOf, listOf, mergedFileSystem } from './car-support.ts'

let fs: FileSystem
let car: Uint8Array
let blocks: CarBlock[]

beforeAll(async () => {
  ;({ fs } = await mergedFileSystem())
  car = await bytesOf(writeCar(fs.blockstore, fs.root))
  blocks = await blocksOf(car)
})

function* inPieces(bytes: Uint8Array, size: number): Generator<Uint8Array> {
  for (let start = 0; start < bytes.length; start += size) yield bytes.slice(start, start + size)
}

test('a CAR holds all history, each block once, and is always the same bytes', async () => {
  const { root, blockstore } = await readCar(car)
  const copy = await FileSystem.open({ blockstore, root, key: fs.key })
  const oldest = (await listOf(copy.history('/public/d/a'))).at(-1)!
  await copy.restore('/public/d/a', oldest.cid)
  expect([await copy.readText('/public/d/a'), await copy.readText('/private/right')]).toEqual([
    'first',
    'right',
  ])
  expect(new Set(blocks.map(({ link }) => link)).size).toBe(blocks.length)
  expect(await bytesOf(writeCar(blockstore, ` ${root.toString()}\n`))).toEqual(car)

  const peer = await CarReader.fromBytes(car)
  expect((await peer.getRoots()).map(String)).toEqual([root.toString()])
  expect(await listOf(peer.cids())).toHaveLength(blocks.length)
})

test('a CID in metadata is not followed, and one block can be both a node and content', async () => {
  const own = await FileSystem.create()
  await own.write('/public/z', 'behind a node', { metadata: { see: toCid(linkFor(RAW, utf8('elsewhere'))) } })
  await own.write('/public/a', (await own.blockstore.get((await own.stat('/public/z')).cid!)) as Uint8Array)
  const { root, blockstore } = await readCar(writeCar(own.blockstore, own.root))
  expect(await (await FileSystem.open({ blockstore, root })).readText('/public/z')).toBe('behind a node')
})

test('reads every kind of source, in both versions and in any order of blocks', async () => {
  const reversed = await carOf([toLink(fs.root)], blocks.toReversed())
  for (const bytes of [car, asVersion2(car), reversed] as Uint8Array<ArrayBuffer>[]) {
    const blob = new Blob([bytes])
    for (const source of [bytes, bytes.buffer, blob, blob.stream(), inPieces(bytes, 7)]) {
      expect(await readCar(source)).toMatchObject({ root: fs.root, blocks: blocks.length })
    }
  }
})

test('a cut is an error wherever it falls', async () => {
  for (let count = 0; count < blocks.length; count++) {
    const cut = await carOf([toLink(fs.root)], blocks.slice(0, count))
    await expect(readCar(cut)).rejects.toMatchObject({
      code: 'MISSING_BLOCK',
      cid: toCid(blocks[count].link),
    })
    for (const extra of [1, 3, 20, 39]) {
      await expect(readCar(car.subarray(0, cut.length + extra))).rejects.toThrow(/truncated/)
    }
    await expect(readCar(asVersion2(car).subarray(0, 64 + cut.length))).rejects.toThrow(/truncated/)
  }
})

test('allowMissing rescues the rest, and a good copy repairs a store', async () => {
  const lost = linkFor(RAW, utf8('only left'))
  const partial = await carOf(
    [toLink(fs.root)],
    blocks.filter(({ link }) => link !== lost),
  )
  const { root, blockstore } = await readCar(partial, undefined, { allowMissing: true })
  expect(await (await FileSystem.open({ blockstore, root })).readText('/public/right')).toBe('only right')
  await expect(bytesOf(writeCar(blockstore, root))).rejects.toMatchObject({
    path: '/public/left',
    cid: toCid(lost),
  })

  blockstore.put(toCid(lost), utf8('rot'))
  await readCar(car, blockstore)
  expect((await verify(blockstore, root)).problems).toEqual([])
})

test('bad CARs are named for what they are', async () => {
  const header = await carOf([toLink(fs.root)], [])
  const other = encodeCbor({ hello: 'world' })
  const otherLink = linkFor(DAG_CBOR, other)
  const cases: [unknown, string, RegExp][] = [
    [new Uint8Array(), 'INVALID_DATA', /empty/],
    [utf8('<html>Not found</html>'), 'INVALID_DATA', /not a CAR/],
    [Uint8Array.of(10, ...encodeCbor({ version: 3 })), 'UNSUPPORTED_VERSION', /version 3/],
    [await carOf([], blocks), 'INVALID_DATA', /0 roots/],
    [await carOf([toLink(fs.root), otherLink], blocks), 'INVALID_DATA', /2 roots/],
    [await carOf([otherLink], [{ link: otherLink, bytes: other }]), 'INVALID_DATA', /root/],
    [await carOf([otherLink], [{ link: otherLink, bytes: utf8('x') }]), 'CORRUPT_BLOCK', /hash/],
    [
      concat([header, Uint8Array.of(3), fs.root.bytes, new Uint8Array(64)]),
      'INVALID_DATA',
      /impossible length/,
    ],
    [asVersion2(car, { offset: 0 }), 'INVALID_DATA', /not a CAR/],
    [asVersion2(car, { size: car.length - 1 }), 'INVALID_DATA', /impossible length/],
    ['file.car', 'INVALID_ARGUMENT', /bytes/],
    [['text'], 'INVALID_ARGUMENT', /bytes/],
  ]
  for (const [source, code, message] of cases) {
    await expect(readCar(source as Uint8Array)).rejects.toMatchObject({
      code,
      message: expect.stringMatching(message),
    })
  }
})

test('a huge declared length is refused without reading on, and the source is released', async () => {
  const huge = Uint8Array.of(0xff, 0xff, 0xff, 0xff, 0x7f)
  const header = await carOf([toLink(fs.root)], [])
  const starts = [
    huge,
    concat([header, huge, fs.root.bytes]),
    concat([header, Uint8Array.of(50, 1, 0x55, 0x12), huge]),
  ]
  for (const start of starts) {
    let pulls = 0
    let isCancelled = false
    const endless = new ReadableStream<Uint8Array>({
      pull: (controller) => controller.enqueue(pulls++ === 0 ? start : new Uint8Array(1024)),
      cancel: () => void (isCancelled = true),
    })
    await expect(readCar(endless)).rejects.toBeInstanceOf(WnfsError)
    expect(pulls).toBeLessThan(5)
    expect(isCancelled).toBe(true)
  }
})

test('a source or a store that fails is told apart from a bad CAR', async () => {
  async function* broken(): AsyncGenerator<Uint8Array> {
    yield car.subarray(0, 70)
    throw new Error('unplugged')
  }
  await expect(readCar(broken())).rejects.toMatchObject({ code: 'IO_FAILED' })
  const full = Object.assign(new MemoryBlockstore(), { put: () => Promise.reject({ code: 'ENOSPC' }) })
  await expect(readCar(car, full)).rejects.toMatchObject({ code: 'STORE_FULL' })
})

test('fuzz: damaged bytes give the same file system or a WnfsError', async () => {
  const edit = fc.tuple(fc.oneof(fc.nat(200), fc.nat()), fc.nat(255))
  const property = fc.asyncProperty(
    fc.boolean(),
    fc.array(edit, { minLength: 1, maxLength: 3 }),
    async (v2, edits) => {
      const bytes = v2 ? asVersion2(car) : car.slice()
      for (const [position, value] of edits) bytes[position % bytes.length] = value
      await readCar(bytes).then(
        ({ root }) => expect(root).toEqual(fs.root),
        (error: unknown) => expect(error).toBeInstanceOf(WnfsError),
      )
    },
  )
  await fc.assert(property, { seed: 4, numRuns: 600 })
})
