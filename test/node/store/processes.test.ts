import { rmSync } from 'node:fs'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { FileSystem, verify } from 'wnfs-sdk'
import { type DiskStore, openStore } from 'wnfs-sdk/node'
import { bundleScript, type Child, rawBlock, start, storeAt, tempFolder } from '../support.ts'

let script: string
beforeAll(() => void (script = bundleScript(new URL('writer.ts', import.meta.url))))
afterAll(() => rmSync(script))

const writer = (store: DiskStore, ...args: string[]): Child =>
  start(process.execPath, script, store.directory, ...args)

/** A store with one file and one block of garbage, left by a writer that has closed it. */
async function prepared(): Promise<DiskStore> {
  const first = await openStore(tempFolder())
  await (await FileSystem.create({ ...first })).write('/public/old', 'old')
  first.blockstore.putMany([rawBlock('garbage')])
  await first.close()
  return storeAt(first.directory)
}

async function expectSound(store: DiskStore): Promise<FileSystem> {
  const fs = await FileSystem.open({ ...store })
  expect((await verify(store.blockstore, fs.root)).problems).toEqual([])
  expect(await fs.readText('/public/old')).toBe('old')
  return fs
}

test('writers in several processes lose nothing while gc runs again and again', async () => {
  const store = await prepared()
  const writers = ['a', 'b', 'c'].map((name) => writer(store, 'files', name, '20'))
  for (let i = 0; i < 20; i++) {
    expect(await Promise.all(writers.map((child) => child.line()))).toEqual([`a${i}`, `b${i}`, `c${i}`])
    await store.gc()
  }
  await Promise.all(writers.map(({ exit }) => exit))
  await store.gc()
  expect(await (await expectSound(store)).ls('/public')).toHaveLength(61)
})

test('gc spares a streamed write that is under way, also blocks that a killed writer had left', async () => {
  const store = await prepared()
  const killed = writer(store, 'stream', 'big', '12')
  expect(await killed.line()).toBe('paused')
  killed.process.kill('SIGKILL')
  await killed.exit
  expect((await store.gc({ dryRun: true })).bytes).toBeGreaterThan(2 ** 20)

  const running = writer(store, 'stream', 'big', '12')
  expect(await running.line()).toBe('paused')
  const result = await store.gc()
  expect(result.held).toBeGreaterThan(4)
  expect(store.blockstore.has(rawBlock('garbage').cid)).toBe(false)

  running.process.stdin!.end()
  expect(await running.line()).toBe('done')
  expect((await (await expectSound(store)).stat('/public/big')).size).toBe(12 * 2 ** 20)
})

test('what a killed writer stored is collected', async () => {
  const store = await prepared()
  const killed = writer(store, 'stream', 'big', '12')
  await killed.line()
  killed.process.kill('SIGKILL')
  await killed.exit
  const { bytes, held } = await store.gc()
  expect(bytes).toBeGreaterThan(2 ** 20)
  expect(held).toBe(0)
  expect(await (await expectSound(store)).exists('/public/big')).toBe(false)
})

test('every write that was acknowledged before kill -9 is there', async () => {
  const store = await prepared()
  const child = writer(store, 'files', 'f', '100000')
  const acknowledged: string[] = []
  for (let line = await child.line(); line; line = await child.line()) {
    if (acknowledged.push(line) === 15) child.process.kill('SIGKILL')
  }
  const fs = await expectSound(store)
  expect(acknowledged.length).toBeGreaterThanOrEqual(15)
  for (const name of acknowledged) expect(await fs.readText(`/public/${name}`)).toBe(name)
  await fs.write('/public/after', 'the lock is free')
})

test('no commit is lost to a process that opens the store at that moment, or dies doing so', async () => {
  const store = await prepared()
  const opener = writer(store, 'reopen')
  await opener.line()
  for (let i = 0; i < 300; i++) {
    if (i === 290) opener.process.kill('SIGKILL')
    await store.state.set(String(i), Uint8Array.of(1))
  }
  for (let i = 0; i < 300; i++) expect(await store.state.get(String(i))).toEqual(Uint8Array.of(1))
  expect(await opener.exit).toEqual([null, 'SIGKILL'])
})

test('a watch hears of another process', async () => {
  const store = await prepared()
  const heard = new Promise<void>((resolve) => store.head.watch!(resolve))
  const before = await store.head.get()
  writer(store, 'files', 'f', '1')
  await heard
  expect(await store.head.get()).not.toEqual(before)
})

test('a disk that takes no more is STORE_FULL, and the store stays as it was', async () => {
  const store = await prepared()
  const before = await store.head.get()
  const limited = ['-c', 'ulimit -f 2048 && exec "$@"', 'sh', process.execPath, script]
  expect(await start('sh', ...limited, store.directory, 'large', 'big', '20').line()).toBe('STORE_FULL')
  expect((await expectSound(store)).root).toEqual(before)
})
