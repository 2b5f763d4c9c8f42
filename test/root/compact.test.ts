import type { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { compare, FileSystem, readCar, MemoryBlockstore, verify, writeCar } from 'wnfs-sdk'
import { toCid } from '../../src/blocks/link.ts'
import { parseKey } from '../../src/private/keys/access-key.ts'
import {
  bytesStoredBy,
  createCounted,
  KIB,
  MIB,
  noise,
  numbered,
  prose,
  sameBytes,
} from '../support/compact.ts'
import { Host } from '../support/host.ts'
import { changesBetween, create, filesOf, fork, SECTIONS, writeAll } from '../support/replicas.ts'

describe.each(SECTIONS)('compact content in %s', (top) => {
  const path = `${top}/f`

  test.each([0, 512, 513, 16 * KIB, 16 * KIB + 1, 256 * KIB, 700 * KIB])(
    'of %i bytes reads back, whole and in ranges',
    async (size) => {
      const fs = await create({ compact: true })
      const bytes = Buffer.concat([noise('start', size >> 1), Buffer.alloc(size - (size >> 1), 'text ')])
      await fs.write(path, new Blob([bytes]))
      const reader = await fork(fs)
      expect((await reader.stat(path)).size).toBe(size)
      for (const [offset, length] of [
        [0, Infinity],
        [size >> 2, size >> 1],
        [size, 1],
      ])
        expect(
          sameBytes(await reader.read(path, { offset, length }), bytes.subarray(offset, offset + length)),
        ).toBe(true)
    },
  )

  test('costs about a chunk for an append, and its lists of chunks are reused too', async () => {
    const { fs, store } = await createCounted()
    const bytes = noise('large', 24 * MIB)
    await fs.write(path, bytes)
    const longer = Buffer.concat([bytes, Buffer.from('fourteen bytes')])
    expect(await bytesStoredBy(store, async () => (await fork(fs)).write(path, longer))).toBeLessThan(300_000)
    await fs.write(path, longer)
    const reader = await fork(fs)
    expect(sameBytes(await reader.read(path), longer)).toBe(true)
    expect(
      sameBytes(
        await reader.read(path, { offset: 20 * MIB, length: 9 }),
        bytes.subarray(20 * MIB, 20 * MIB + 9),
      ),
    ).toBe(true)
    expect(Math.max(...[...store.written.values()].map((block) => block.bytes.length))).toBeLessThan(MIB)
  })

  test('costs about a chunk for an inserted line', async () => {
    const { fs, store } = await createCounted()
    const lines = prose(25_000)
    await fs.write(path, lines.join(''))
    const insertAll = async () => {
      for (let edit = 0; edit < 10; edit++)
        await fs.write(path, (lines.splice(edit * 2400, 0, 'new\n'), lines.join('')))
    }
    expect(await bytesStoredBy(store, insertAll)).toBeLessThan(10 * 175 * KIB)
    expect(await (await fork(fs)).readText(path)).toBe(lines.join(''))
  })

  test('equals the same bytes in the default format', async () => {
    const plain = await create()
    const compact = await fork(plain)
    await compact.configure({ compact: true })
    const bytes = noise('equal', 600 * KIB)
    for (const fs of [plain, compact]) await fs.write(path, bytes)
    expect(await changesBetween(plain, compact.root)).toEqual([])
    expect((await (await fork(plain)).merge(compact.root)).conflicts).toEqual([])
    await plain.configure({ compact: true })
    const { root } = plain
    await plain.write(path, bytes)
    expect(plain.root).toEqual(root)
  })

  test('that one transaction writes twice is stored whole', async () => {
    const fs = await create({ compact: true })
    const bytes = noise('twice', 400 * KIB)
    await fs.transaction(async (tx) => {
      await tx.write(path, bytes.subarray(0, 300 * KIB))
      await tx.write(path, bytes)
      await tx.cp(path, `${path}2`)
    })
    const blockstore = new MemoryBlockstore()
    await readCar(writeCar(fs.blockstore, fs.root), blockstore)
    const copy = await FileSystem.open({ blockstore, root: fs.root, key: fs.key })
    expect(sameBytes(await copy.read(`${path}2`), bytes)).toBe(true)
  })
})

describe('private chunks', () => {
  test('are compressed where that helps', async () => {
    const { fs, store } = await createCounted()
    const text = prose(10_000).join('')
    expect(await bytesStoredBy(store, () => fs.write('/private/text', text))).toBeLessThan(text.length / 2)
    expect(await bytesStoredBy(store, () => fs.write('/private/noise', noise('n', MIB)))).toBeLessThan(
      1.02 * MIB,
    )
  })

  test('have other sizes in each file, so that those do not give known content away', async () => {
    const { fs, store } = await createCounted()
    for (const name of ['a', 'b']) await fs.write(`/private/${name}`, noise('known', MIB))
    const sizes = [...store.written.values()]
      .map(({ bytes }) => bytes.length)
      .filter((size) => size > 16 * KIB)
    expect(new Set(sizes).size).toBeGreaterThan(0.8 * sizes.length)
  })

  test('that are damaged are not used again, also if the file is written with the same bytes', async () => {
    const { fs, store } = await createCounted()
    const bytes = noise('damaged', 500 * KIB)
    await fs.write('/private/f', bytes)
    store.inner.put(
      [...store.written.values()].find((block) => block.bytes.length > 16 * KIB)!.cid,
      Uint8Array.of(1),
    )
    await expect(fs.read('/private/f')).rejects.toMatchObject({ code: 'CORRUPT_BLOCK' })
    await fs.write('/private/f', bytes)
    expect(sameBytes(await fs.read('/private/f'), bytes)).toBe(true)
  })

  test('that the store has lost are not used again', async () => {
    const { fs, store } = await createCounted()
    const bytes = noise('lost', 500 * KIB)
    await fs.write('/private/f', bytes)
    ;(store.inner as MemoryBlockstore).delete(
      [...store.written.values()].find((block) => block.bytes.length > 16 * KIB)!.cid,
    )
    await expect(fs.read('/private/f')).rejects.toMatchObject({ code: 'MISSING_BLOCK', path: '/private/f' })
    await fs.write('/private/f', Buffer.concat([bytes, Buffer.from('!')]))
    expect((await fs.read('/private/f')).length).toBe(bytes.length + 1)
  })
})

test.each([false, true])(
  'a false fingerprint hides no difference and stops no write, with compact %s',
  async (compact) => {
    const fs = await create({ compact })
    await writeAll(fs, '/public', { f: 'good', other: 'evil' })
    const host = new Host(fs.blockstore)
    const [good, evil, top] = await Promise.all(
      ['/public/f', '/public/other', '/public'].map((path) => fs.stat(path)),
    )
    const altered = (type: string, cid: CID, change: object) =>
      host.put({ [type]: { ...host.fields<Record<string, object>>(cid)[type], ...change } })
    const f = altered('wnfs/pub/file', evil.cid!, { fingerprint: good.content!.bytes })
    const directory = altered('wnfs/pub/dir', top.cid!, { userland: { f, other: evil.cid } })
    const forged = await fork(fs, fs.key, host.put({ ...host.fields(fs.root), public: directory }))
    expect(await changesBetween(forged, fs.root)).toEqual([{ type: 'modified', path: '/public/f' }])
    await forged.write('/public/f', 'good')
    expect(await forged.readText('/public/f')).toBe('good')
  },
)

describe('switching compact on', () => {
  test('keeps old nodes, keys and mounts working, also for a device that has not heard of it', async () => {
    const owner = await create({ deletes: 'apply' })
    await writeAll(owner, '/private', { ...numbered(70, 'd/f'), big: 'old'.repeat(9000) })
    const [key, snapshot] = [
      await owner.accessKey('/private/d'),
      await owner.accessKey('/private/d', { snapshot: true }),
    ]
    const [lagging, holder] = [await fork(owner), await fork(owner, key)]
    await owner.configure({ compact: true })
    expect((await compare(owner.blockstore, owner.root, lagging.root)).order).toBe('Ahead')
    await owner.write('/private/d/f0', 'owner')
    await owner.mv('/private/big', '/private/moved')
    await lagging.write('/private/d/f1', 'lagging')
    await holder.write('/private/f2', 'holder')

    await owner.merge(lagging.root, holder.root)
    await owner.write('/private/last', 'x')
    await holder.merge(owner.root)
    const expected = { ...numbered(70), f0: 'owner', f1: 'lagging', f2: 'holder' }
    expect(holder.settings.compact).toBe(true)
    expect(await filesOf(await fork(holder), '/private')).toEqual(expected)
    expect(await filesOf(await fork(owner), '/private/d')).toEqual(expected)
    expect(await filesOf(await fork(owner, snapshot), '/private')).toEqual(numbered(70))
    expect(await owner.readText('/private/moved')).toBe('old'.repeat(9000))
    expect((await verify(owner.blockstore, owner.root)).problems).toEqual([])
  })

  test('gives hashed names to new nodes only', async () => {
    const fs = await create()
    await fs.write('/private/old', '1')
    await fs.configure({ compact: true })
    await writeAll(fs, '/private', { old: '2', new: '1' })
    const nameOf = async (path: string) =>
      new Host(fs.blockstore).nameOf(fs.root, toCid(parseKey(await fs.accessKey(path)).content))
    expect([(await nameOf('/private/old')).length, (await nameOf('/private/new')).length]).toEqual([256, 32])
  })

  test('is for good, and takes only true or false', async () => {
    const fs = await create({ compact: true })
    expect(new Host(fs.blockstore).fields(fs.root)).toMatchObject({ version: '2.0.0' })
    await expect(fs.configure({ compact: false })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
    await expect(create({ compact: 'no' as never })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  })
})
