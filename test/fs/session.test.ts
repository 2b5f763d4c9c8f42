import type { CID } from 'multiformats/cid'
import { describe, expect, test, vi } from 'vitest'
import { FileSystem, MemoryBlockstore } from 'wnfs-sdk'
import { create, filesOf, fork, pattern, SECTIONS, writeAll } from '../support/replicas.ts'

function sharedStore() {
  let current: CID | undefined
  const head = {
    get: () => current,
    swap(expected: CID | undefined, next: CID) {
      if (String(expected) !== String(current)) return false
      current = next
      return true
    },
  }
  return { blockstore: new MemoryBlockstore(), head }
}

describe.each(SECTIONS)('%s', (top) => {
  test('writers that share a head lose no write and no delete, and streams are read once', async () => {
    const store = sharedStore()
    const a = await create(store)
    await writeAll(a, top, { doomed: 'x' })
    const b = await FileSystem.open({ ...store, key: a.key })
    const burst = (fs: FileSystem, name: string) =>
      [0, 1, 2].map((i) => fs.write(`${top}/${name}${i}`, new Blob([pattern(20_000)]).stream()))
    await Promise.all([...burst(a, 'a'), b.rm(`${top}/doomed`), ...burst(b, 'b')])
    for (const fs of [a, b]) {
      expect((await fs.ls(top)).map(({ name }) => name)).toEqual(['a0', 'a1', 'a2', 'b0', 'b1', 'b2'])
      for (const { name } of await fs.ls(top)) expect((await fs.read(`${top}/${name}`)).length).toBe(20_000)
    }
  })

  test('a transaction that another writer overtakes runs once, and both outcomes are kept', async () => {
    const store = sharedStore()
    const a = await create(store)
    await writeAll(a, top, { 'd/deleted-by-a': 'x', 'd/deleted-by-b': 'x', clash: 'x' })
    const b = await FileSystem.open({ ...store, key: a.key })
    let runs = 0
    await a.transaction(async (tx) => {
      runs++
      await tx.rm(`${top}/d/deleted-by-a`)
      await tx.write(`${top}/clash`, 'a')
      await b.rm(`${top}/d/deleted-by-b`)
      await b.write(`${top}/clash`, 'b')
    })
    expect(runs).toBe(1)
    expect(Object.keys(await filesOf(b, top))).toEqual(['clash'])
    expect(await b.conflicts()).toMatchObject([{ path: `${top}/clash` }])
  })
})

test('a store is created once, and a root that is not its head only reads', async () => {
  const store = sharedStore()
  await expect(FileSystem.open(store)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  const fs = await create(store)
  const { root } = fs
  await fs.write('/public/a', 'a')
  await expect(create(store)).rejects.toMatchObject({ code: 'ALREADY_EXISTS' })
  const past = await FileSystem.open({ ...store, root })
  expect(await past.ls('/public')).toEqual([])
  await expect(past.write('/public/b', 'b')).rejects.toMatchObject({ code: 'READ_ONLY' })
})

test('a listener that throws fails neither the write nor other listeners', async () => {
  const report = vi.spyOn(console, 'error').mockImplementation(() => {})
  const fs = await create()
  const heard = vi.fn()
  fs.on('change', () => {
    throw new Error('in a listener')
  })
  fs.on('change', heard)
  await fs.write('/public/a', 'a')
  expect(heard).toHaveBeenCalledOnce()
  expect(report).toHaveBeenCalledOnce()
  report.mockRestore()
})

test.each(SECTIONS)(
  'an overtaken transaction keeps what a merge brought back meanwhile in %s',
  async (top) => {
    const store = sharedStore()
    const a = await create(store)
    await writeAll(a, top, { keep: 'keep' })
    const remote = await fork(a)
    await remote.write(`${top}/other`, 'other')
    await a.rm(`${top}/keep`)
    const b = await FileSystem.open({ ...store, key: a.key })
    await a.transaction(async (tx) => {
      await tx.write(`${top}/t`, 't')
      await b.merge(remote.root)
    })
    expect(await filesOf(a, top)).toEqual({ keep: 'keep', other: 'other', t: 't' })
  },
)
