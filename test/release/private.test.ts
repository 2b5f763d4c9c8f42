// Private trees that a release has written to: its keys, its content without pins, and what it got wrong.
import * as dagCbor from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { FileSystem } from 'wnfs-sdk'
import { toCid } from '../../src/blocks/link.ts'
import { seal, unseal } from '../../src/crypto/index.ts'
import { parseKey } from '../../src/private/keys/access-key.ts'
import { defaultSetup, Names } from '../../src/private/keys/names.ts'
import type { StoredNode } from '../private/actors/snoop.ts'
import { Host, type Pair } from '../support/host.ts'
import { CountingStore, filesOf, pattern, writeAll } from '../support/replicas.ts'
import { type Build, released, today } from './builds.ts'

function openAs({ main }: Build, { blockstore, root, key: own }: FileSystem, key = own) {
  return main.FileSystem.open({ blockstore, root: String(root), key })
}

/** How many encrypted blocks a new process reads to open the root and read one file. */
async function readsOf({ blockstore: inner, root, key }: FileSystem, path: string) {
  const blockstore = new CountingStore(inner)
  await (await FileSystem.open({ blockstore, root: String(root), key })).read(path)
  return blockstore.reads.filter(({ code }) => code === 0x55).length
}

describe.each(released)('with release $name', (release) => {
  const create = () => release.main.FileSystem.create({ blockstore: new today.main.MemoryBlockstore() })

  /** The laptop's last write has a memo with a late origin. */
  async function withWrongMemo() {
    const laptop = await create()
    await laptop.write('/private/d/x', 'x')
    const oldKey = await laptop.accessKey('/private/d')
    const [phone, holder] = [await openAs(release, laptop), await openAs(release, laptop, oldKey)]
    await holder.write('/private/h', 'h')
    await laptop.merge(String(holder.root))
    await laptop.write('/private/d/a', 'a')
    await phone.rotate('/private/d')
    return { laptop, phone, oldKey, newKey: await phone.accessKey('/private/d') }
  }

  test('a store that it left with a wrong memo merges a rotation, and keeps it', async () => {
    const { laptop, phone, oldKey } = await withWrongMemo()
    const upgraded = await openAs(today, laptop)
    await upgraded.merge(String(phone.root))
    await upgraded.write('/private/d/secret', 'secret')
    expect(await filesOf(await openAs(today, upgraded, oldKey), '/private')).toEqual({
      a: 'a',
      h: 'h',
      x: 'x',
    })
    expect(Object.keys(await filesOf(upgraded, '/private/d'))).toEqual(['a', 'h', 'secret', 'x'])
  })

  test('a rotation that it undid holds again from the next write', async () => {
    const { laptop, phone, oldKey, newKey } = await withWrongMemo()
    await laptop.merge(String(phone.root))
    await laptop.write('/private/d/leaked', 'leaked')
    const upgraded = await openAs(today, laptop)
    await upgraded.write('/private/d/secret', 'secret')
    const seenWith = async (key: string) =>
      Object.keys(await filesOf(await openAs(today, upgraded, key), '/private'))
    expect(await seenWith(oldKey)).toEqual(['a', 'h', 'leaked', 'x'])
    expect(await seenWith(newKey)).toEqual(['a', 'h', 'leaked', 'secret', 'x'])
  })

  test.each([
    ['rotates', release, today],
    ['lags', today, release],
  ])('a rotation holds where it %s, and both builds go on', async (_, rotating, lagging) => {
    const first = await create()
    await first.write('/private/d/x', 'x')
    const oldKey = await first.accessKey('/private/d')
    const devices = [await openAs(rotating, first), await openAs(lagging, first)]
    await devices[0].rotate('/private/d')
    await devices[1].write('/private/d/x', 'lagging')
    for (const [index, device] of [devices[1], devices[0], devices[1]].entries()) {
      await device.merge(...devices.map(({ root }) => String(root)))
      await device.write(`/private/d/secret${index}`, 'secret')
    }
    expect(await filesOf(await openAs(today, devices[1], oldKey), '/private')).toEqual({ x: 'lagging' })
    expect(Object.keys(await filesOf(devices[1], '/private/d'))).toEqual([
      'secret0',
      'secret1',
      'secret2',
      'x',
    ])
  })

  test.each([
    ['gives a key out', release, today],
    ['holds a key', today, release],
  ])('where it %s, each sees what the other wrote', async (_, giving, holding) => {
    const owner = await openAs(giving, await create())
    await owner.write('/private/d/x', 'x')
    const key = await owner.accessKey('/private/d')
    const holder = await openAs(holding, owner, key)
    for (const round of [1, 2]) {
      await Promise.all([owner.write(`/private/d/o${round}`, 'o'), holder.write(`/private/h${round}`, 'h')])
      await owner.merge(String(holder.root))
      await holder.merge(String(owner.root))
    }
    const names = ['h1', 'h2', 'o1', 'o2', 'x']
    expect(Object.keys(await filesOf(owner, '/private/d'))).toEqual(names)
    expect(Object.keys(await filesOf(holder, '/private'))).toEqual(names)
  })

  test("its own tree needs no search, and nor do the writes of a holder to whom today's code gave a key", async () => {
    const old = await create()
    await writeAll(
      old,
      '/private',
      Object.fromEntries(Array.from({ length: 30 }, (_, i) => [`d/f${i}`, 'f'])),
    )
    const owner = await openAs(today, old)
    expect(await readsOf(owner, '/private/d/f0')).toBeLessThan(15)
    const key = await owner.accessKey('/private/d')
    const holder = await openAs(today, owner, key)
    await holder.write('/private/f0', 'h')
    await owner.merge(holder.root)
    expect(await owner.readText('/private/d/f0')).toBe('h')
    expect(await readsOf(owner, '/private/d/f0')).toBeLessThan(25)
  })

  test.each([true, false])(
    'what it wrote on a root that lacked a file is all there (file removed: %s)',
    async (isRemoved) => {
      const laptop = await create()
      const phone = await openAs(release, laptop)
      await phone.write('/private/broken', pattern(9000))
      const host = new Host(laptop.blockstore)
      const cidOf = ({ root }: FileSystem) => CID.parse(String(root))
      const withoutContent = host.pairs(cidOf(phone)).filter(([, values]) => values.length > 1)
      await laptop.merge(String(await host.withPairs(cidOf(laptop), withoutContent)))
      await (isRemoved ? laptop.rm('/private/broken') : laptop.mkdir('/private/d'))
      await laptop.write('/private/old', 'old')
      const upgraded = await openAs(today, laptop)
      await upgraded.write('/private/new', 'new')
      await upgraded.write('/private/newer', 'newer')
      await upgraded.merge(
        await host.withPairs(upgraded.root, [[new Uint8Array(256), [host.putBytes(pattern(99))]]]),
      )
      for (const name of ['old', 'new', 'newer'])
        expect(await upgraded.readText(`/private/${name}`)).toBe(name)
    },
  )

  describe('a file that it wrote', () => {
    const real = pattern(300_000)

    /** A rival of the second block, by someone who has had a key to the file. */
    async function withRivals(count: number) {
      const old = await create()
      await old.write('/private/f', real)
      const fs = await openAs(today, old)
      const host = new Host(fs.blockstore)
      const { content, snapshotKey } = parseKey(await fs.accessKey('/private/f', { snapshot: true }))
      const stored = dagCbor.decode<Record<string, StoredNode>>(
        unseal(snapshotKey, host.bytes(toCid(content)))!,
      )
      const { key, baseName } = Object.values(stored)[0].content!.external!
      const fakes = Array.from({ length: count }, (_, i) =>
        host.putBytes(seal(key, new Uint8Array(300_000 - 262_104).fill(i))),
      )
      const forge = () =>
        host.withPairs(fs.root, [[new Names(defaultSetup()).contentBlock(baseName, key, 1), fakes]])
      return { fs, forge }
    }

    test('is told from rivals of its blocks by its digest, also for a range', async () => {
      const { fs, forge } = await withRivals(10)
      await fs.merge(await forge())
      expect(real.equals(await fs.read('/private/f'))).toBe(true)
      expect([...(await fs.read('/private/f', { offset: 299_998 }))]).toEqual([...real.subarray(-2)])
    })

    test('is not pinned to a rival by a device that has only that', async () => {
      const { fs, forge } = await withRivals(1)
      const host = new Host(fs.blockstore)
      const [truth, both] = [fs.root, await forge()]
      const known = new Set(host.pairs(truth).flatMap(([, values]) => values.map(String)))
      const isRival = (value: CID) => !known.has(String(value))
      const pairs = host
        .pairs(both)
        .map(([name, values]): Pair => [name, values.some(isRival) ? values.filter(isRival) : values])
      const forest = await host.forestWith(
        (await today.main.FileSystem.create({ blockstore: fs.blockstore })).root,
        pairs,
      )
      const root = host.put({ ...host.fields(truth), forest, privateLog: undefined })
      const misled = await FileSystem.open({ blockstore: fs.blockstore, root, key: fs.key })
      await expect(misled.read('/private/f')).rejects.toMatchObject({ code: 'INVALID_DATA' })
      await misled.mv('/private/f', '/private/g')
      await fs.merge(misled.root)
      expect(real.equals(await fs.read('/private/g'))).toBe(true)
    })

    test('is refused among too many rivals, until it is written again', async () => {
      const { fs, forge } = await withRivals(70)
      await fs.merge(await forge())
      await expect(fs.read('/private/f')).rejects.toMatchObject({ code: 'INVALID_DATA', path: '/private/f' })
      await fs.write('/private/f', real)
      expect(real.equals(await fs.read('/private/f'))).toBe(true)
    })

    test('gets pins when it is rotated, and the release still reads it', async () => {
      const { fs, forge } = await withRivals(70)
      await fs.rotate('/private/f')
      expect(real.equals(await (await openAs(release, fs)).read('/private/f'))).toBe(true)
      await fs.merge(await forge())
      expect(real.equals(await fs.read('/private/f'))).toBe(true)
    })
  })
})
