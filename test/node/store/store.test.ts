import { existsSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { FileSystem } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/node'
import { openDatabase } from '../../../src/node/store/database.ts'
import { checkBlockstore } from '../../../src/testing/conformance.ts'
import { folderWith, rawBlock, storeAt, tempFolder } from '../support.ts'

test('passes the conformance suite', async () => {
  expect(await checkBlockstore(async () => (await storeAt()).blockstore)).not.toHaveLength(0)
})

test('a file system and the state are there after reopening', async () => {
  const first = await storeAt(join(tempFolder(), 'new', 'my.store'))
  const fs = await FileSystem.create({ ...first })
  await fs.write('/public/a', 'public')
  await fs.write('/private/b', 'private')
  const keys = ['', 'k'.repeat(5000), 'empty', 'gone']
  for (const [i, key] of keys.entries()) await first.state.set(key, Uint8Array.of(i))
  await first.state.set('empty', new Uint8Array())
  await first.state.set('gone', undefined)
  await first.close()

  const store = await storeAt(first.directory)
  const again = await FileSystem.open({ ...store, key: fs.key })
  expect([await again.readText('/public/a'), await again.readText('/private/b')]).toEqual([
    'public',
    'private',
  ])
  expect(keys.map((key) => store.state.get(key))).toEqual([
    Uint8Array.of(0),
    Uint8Array.of(1),
    new Uint8Array(),
    undefined,
  ])
})

test('the head moves only from the expected root, together with its blocks', async () => {
  const { head, blockstore, directory } = await storeAt()
  const other = await storeAt(directory)
  const [a, b] = [rawBlock('a'), rawBlock('b')]
  expect(await other.head.get()).toBeUndefined()
  expect(await head.swap(undefined, a.cid, [a])).toBe(true)
  expect(other.blockstore.get(a.cid)).toEqual(a.bytes)
  expect(await other.head.swap(undefined, b.cid, [b])).toBe(false)
  expect(await other.head.swap(b.cid, b.cid, [])).toBe(false)
  expect(await other.head.get()).toEqual(a.cid)
  await other.close()
  blockstore.delete(a.cid)
  expect(blockstore.has(a.cid)).toBe(false)
})

test('every use after close is CLOSED', async () => {
  const store = await storeAt()
  await store.close()
  const { cid, bytes } = rawBlock('a')
  const uses = [
    () => store.blockstore.get(cid),
    () => store.blockstore.has(cid),
    () => store.blockstore.put(cid, bytes),
    () => store.blockstore.delete(cid),
    () => store.head.get(),
    () => store.head.swap(undefined, cid, []),
    () => store.head.watch!(() => undefined),
    () => store.state.get('a'),
    () => store.state.set('a', bytes),
    () => store.gc(),
  ]
  for (const use of uses)
    await expect(Promise.resolve().then<unknown>(use)).rejects.toMatchObject({ code: 'CLOSED' })
})

test('a folder that is something else is refused and left alone', async () => {
  const folder = folderWith({ 'notes.txt': 'mine' })
  await expect(openStore(folder)).rejects.toMatchObject({ code: 'ALREADY_EXISTS' })
  await expect(openStore(join(folder, 'notes.txt'))).rejects.toMatchObject({ code: 'NOT_A_DIRECTORY' })
  await expect(openStore(join(folder, 'none'), { create: false })).rejects.toMatchObject({
    code: 'NOT_FOUND',
  })
  await expect(openStore('')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  expect(readdirSync(folder)).toEqual(['notes.txt'])

  const relay = await openDatabase(tempFolder(), { kind: 'relay', version: 1, tables: ['blocks'] })
  await relay.close()
  await expect(openStore(relay.directory)).rejects.toThrow(/store of a relay/)
})

test('an unknown version or a damaged database is refused', async () => {
  const folder = folderWith({ 'wnfs-store.version': 'replica 3\n' })
  await expect(openStore(folder)).rejects.toMatchObject({ code: 'UNSUPPORTED_VERSION' })
  expect(existsSync(join(folder, 'data.mdb'))).toBe(false)

  writeFileSync(join(folder, 'wnfs-store.version'), '\ufeffreplica 1\r\n')
  writeFileSync(join(folder, 'data.mdb'), 'x'.repeat(20_000))
  await expect(openStore(folder)).rejects.toMatchObject({ code: 'STORE_FAILED' })
})

test('a copy of a store that was cut short is refused', async () => {
  const store = await storeAt()
  store.blockstore.putMany(Array.from({ length: 2000 }, (_, i) => rawBlock(`block ${i}`)))
  await store.close()
  for (const length of [30_000, 5000, 100]) {
    truncateSync(join(store.directory, 'data.mdb'), length)
    await expect(openStore(store.directory)).rejects.toMatchObject({ code: 'STORE_FAILED' })
  }
})

test('a store gets version 2 with its first compact root, and keeps, mends and collects blocks of both kinds', async () => {
  const store = await storeAt()
  const other = await storeAt(store.directory)
  const version = () => readFileSync(join(store.directory, 'wnfs-store.version'), 'utf8')
  const fs = await FileSystem.create(store)
  await fs.write('/private/old', 'old')
  expect(version()).toBe('replica 1\n')
  await fs.configure({ compact: true })
  await fs.write('/public/new', 'new')
  expect(version()).toBe('replica 2\n')

  const { content } = await fs.stat('/public/new')
  other.blockstore.put(content!, Buffer.from('bad'))
  await expect(fs.read('/public/new')).rejects.toMatchObject({ code: 'CORRUPT_BLOCK' })
  store.blockstore.put(content!, Buffer.from('new'))
  const garbage = rawBlock('garbage')
  store.blockstore.put(garbage.cid, garbage.bytes)
  await Promise.all([store.close(), other.close()])

  const reopened = await storeAt(store.directory)
  await reopened.gc()
  expect(reopened.blockstore.has(garbage.cid)).toBe(false)
  const again = await FileSystem.open({ ...reopened, key: fs.key })
  expect([await again.readText('/private/old'), await again.readText('/public/new')]).toEqual(['old', 'new'])
})

test('a store of version 2 passes the conformance suite', async () => {
  const compactStore = async () => {
    const store = await storeAt()
    await FileSystem.create({ ...store, compact: true })
    return store.blockstore
  }
  expect(await checkBlockstore(compactStore)).not.toHaveLength(0)
})
