import type { CID } from 'multiformats/cid'
import { expect, onTestFinished, test, vi } from 'vitest'
import { FileSystem, merge, verify } from 'wnfs-sdk'
import type { DiskStore } from 'wnfs-sdk/node'
import { Replica } from 'wnfs-sdk/sync'
import { fetchHeads } from '../../../src/sync/replica/fetch-heads.ts'
import { noteScope } from '../../../src/sync/replica/remote-record.ts'
import { expectWhole, pair } from '../../sync/helpers.ts'
import { rawBlock, storeAt } from '../support.ts'

const garbage = rawBlock('garbage')

/** A store with history in both sections and a side branch that the head does not reach. */
async function prepared(): Promise<{ store: DiskStore; key: string; side: CID; head: CID }> {
  const first = await storeAt()
  const fs = await FileSystem.create({ ...first, pretty: true })
  await fs.write('/public/a', 'one')
  await fs.write('/private/p', 'secret')
  const branch = await FileSystem.open({ blockstore: first.blockstore, root: fs.root })
  await branch.write('/public/side', 'side')
  await fs.write('/public/a', 'two')
  first.blockstore.putMany([garbage])
  await first.close()
  return { store: await storeAt(first.directory), key: fs.key, side: branch.root, head: fs.root }
}

test('removes what the head does not reach and keeps all history', async () => {
  const { store, key, side, head } = await prepared()
  const dry = await store.gc({ dryRun: true })
  expect(store.blockstore.has(garbage.cid)).toBe(true)
  expect(await store.gc()).toEqual(dry)
  expect([garbage.cid, side].map((cid) => store.blockstore.has(cid))).toEqual([false, false])
  expect(await verify(store.blockstore, head)).toMatchObject({ ok: true, blocks: dry.kept })
  expect((await store.gc()).removed).toBe(0)

  const fs = await FileSystem.open({ ...store, key })
  const versions = []
  for await (const { cid } of fs.history('/public/a')) versions.push(cid)
  await fs.restore('/public/a', versions[1])
  expect([await fs.readText('/public/a'), await fs.readText('/private/p')]).toEqual(['one', 'secret'])
})

test('changes no later merge with a kept root', async () => {
  const { store, side, head } = await prepared()
  const before = await merge(store.blockstore, [head, side])
  await store.close()
  const again = await storeAt(store.directory)
  await again.gc({ keep: [side.toString()] })
  expect(again.blockstore.has(before.root)).toBe(false)
  expect((await merge(again.blockstore, [head, side])).root).toEqual(before.root)
})

test('refuses a damaged tree, unless only content is absent from a partial replica', async () => {
  const { store, head } = await prepared()
  const content = rawBlock('two').cid
  store.blockstore.delete(content)
  await expect(store.gc()).rejects.toMatchObject({ code: 'MISSING_BLOCK', path: '/public/a', cid: content })
  expect(store.blockstore.has(garbage.cid)).toBe(true)
  await noteScope(store.state, 'remote')
  await store.gc()
  expect(store.blockstore.has(garbage.cid)).toBe(false)

  const fs = await FileSystem.open({ ...store })
  await fs.mkdir('/public/still-writable')
  store.blockstore.put((await fs.stat('/public/a')).cid!, garbage.bytes)
  await expect(store.gc({ partial: true, keep: [head] })).rejects.toMatchObject({ code: 'CORRUPT_BLOCK' })
})

test('refuses a store without a head', async () => {
  const store = await storeAt()
  await expect(store.gc()).rejects.toMatchObject({ code: 'NOT_FOUND' })
})

test('spares a block that is stored again, and a head that moves, between marking and sweeping', async () => {
  const { store, side, head } = await prepared()
  const other = await storeAt(store.directory)
  await store.gc({
    onProgress({ done }) {
      if (done !== 1) return
      other.blockstore.putMany([garbage])
      void other.head.swap(head, side, [])
    },
  })
  expect(store.blockstore.has(garbage.cid)).toBe(true)
  expect(await store.head.get()).toEqual(side)
  expect((await verify(store.blockstore, side)).problems).toEqual([])
})

test('a head that needs a block which gc took is refused', async () => {
  const { store, side, head } = await prepared()
  const other = await storeAt(store.directory)
  const rootBlock = { cid: side, bytes: other.blockstore.get(side) }
  await store.gc()
  // An unrelated change passes first, which must not end the checking.
  expect(await other.head.swap(head, head, [])).toBe(true)
  for (let attempt = 0; attempt < 2; attempt++) {
    expect(() => other.head.swap(head, side, [rootBlock])).toThrow(/gc has removed/)
  }
  expect(await store.head.get()).toEqual(head)
})

test('a transaction on an older version survives gc', async () => {
  const { store, key } = await prepared()
  const other = await storeAt(store.directory)
  const slow = await FileSystem.open({ ...store, key })
  await slow.transaction(async (tx) => {
    await (await FileSystem.open({ ...other, key })).write('/private/quick', 'quick')
    await other.close()
    await store.gc()
    await tx.write('/private/slow', 'slow')
  })
  expect((await slow.ls('/private')).map(({ name }) => name)).toEqual(['p', 'quick', 'slow'])
})

test('a store that stays open holds its garbage for a day, not for ever', async () => {
  const { store } = await prepared()
  store.blockstore.putMany([garbage])
  expect((await store.gc()).held).toBe(1)
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 26 * 60 * 60 * 1000)
  onTestFinished(() => clock.mockRestore())
  expect(await store.gc()).toMatchObject({ removed: 1, held: 0 })
})

test('a sync whose blocks gc takes before the head moves loses nothing, and the next one is right', async () => {
  const first = await storeAt()
  const { host, a, key } = await pair({}, first)
  await a.fs.write('/public/both', 'a')
  await a.fs.write('/public/only-a', 'only a')
  await a.sync()
  // Left by a process that fetched and ended, so no lease holds them.
  await fetchHeads(host, { blockstore: first.blockstore })
  await first.close()

  const store = await storeAt(first.directory)
  let removed = 0
  const resolve = async () => void (removed += (await store.gc()).removed)
  const b = await Replica.open({ ...store, key, remotes: [host], resolve })
  await b.fs.write('/public/both', 'b')
  expect((await b.sync()).setAside).toMatchObject([{ error: { code: 'MISSING_BLOCK' } }])
  expect(removed).toBeGreaterThan(0)
  await expectWhole(b.fs)
  expect((await b.sync()).setAside).toEqual([])
  await expectWhole(b.fs)
  expect(await b.fs.readText('/public/only-a')).toBe('only a')
})
