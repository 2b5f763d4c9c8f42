import { describe, expect, test } from 'vitest'
import { type FileSystem, resolvers, verify } from 'wnfs-sdk'
import { Replica } from 'wnfs-sdk/sync'
import { KIB, noise, numbered, prose, sameBytes } from '../../support/compact.ts'
import { collect, fork, SECTIONS, writeAll } from '../../support/replicas.ts'
import { expectOneRoot, expectWhole, memoryStore, TestHost } from '../helpers.ts'

const LARGE = noise('large', 600 * KIB)

describe.each([false, true])('an on-demand replica, with compact %s,', (compact) => {
  /** A file system with a past, merges and a conflict. */
  async function origin() {
    const host = new TestHost()
    const a = await Replica.create({ remotes: [host], compact, deletes: 'apply' })
    for (const top of SECTIONS) {
      await writeAll(a.fs, top, { ...numbered(70, 'wide/f'), 'd/note': 'first', clash: 'base' })
      await a.fs.write(`${top}/d/large`, LARGE)
      await a.fs.write(`${top}/d/note`, 'one\ntwo\nthree\n')
      await a.fs.symlink('d/note', `${top}/link`)
    }
    const other = await fork(a.fs)
    for (const top of SECTIONS)
      for (const [index, fs] of [a.fs, other].entries()) await fs.write(`${top}/clash`, `side ${index}`)
    await a.fs.merge(other.root)
    await a.sync()
    return { host, a }
  }

  async function cloned(host: TestHost, key: string) {
    const store = memoryStore()
    const options = { ...store, remotes: [host], key }
    const first = await Replica.clone({ ...options, content: 'on-demand' })
    return { first, store, reopen: () => Replica.open(options) }
  }

  async function expectToWorkOffline(fs: FileSystem, top: string, d = `${top}/d`) {
    for (const path of await fs.search(`${top}/**`)) await fs.stat(path)
    expect((await fs.stat(`${d}/large`)).size).toBe(LARGE.length)
    const side = await fork(fs)
    await fs.write(`${d}/note`, 'offline')
    await fs.mv(`${d}/large`, `${d}/moved`)
    await side.write(`${d}/other`, 'side')
    await side.write(`${d}/large`, 'edited')
    await fs.merge(side.root)
    expect(await fs.readText(`${d}/moved`)).toBe('edited')
  }

  test('lists, writes and merges offline, and its writes arrive', async () => {
    const { host, a } = await origin()
    const { first, reopen } = await cloned(host, a.fs.key)
    expect(first.status.counters.bytesReceived).toBeLessThan(LARGE.length / 2)
    host.isDown = true
    const b = await reopen()
    for (const top of SECTIONS) {
      await expect(b.fs.read(`${top}/d/large`)).rejects.toMatchObject({
        code: 'UNREACHABLE',
        path: `${top}/d/large`,
      })
      expect((await b.fs.stat(`${top}/link`)).target).toBe('d/note')
      await expectToWorkOffline(b.fs, top)
      await b.fs.write(`${top}/wide/f3`, 'changed')
    }
    expect(await b.fs.conflicts()).toHaveLength(2)
    host.isDown = false
    for (const replica of [b, a]) await replica.sync()
    expectOneRoot(a, b)
    await expectWhole(a.fs)
  })

  test('fetches contents and old versions when they are read, and keeps them', async () => {
    const { host, a } = await origin()
    const { first: b, store } = await cloned(host, a.fs.key)
    expect((await verify(store.blockstore, b.fs.root, { partial: 'on-demand' })).problems).toEqual([])
    expect((await verify(store.blockstore, b.fs.root, { partial: true })).ok).toBe(false)
    for (const isDown of [false, true]) {
      host.isDown = isDown
      for (const top of SECTIONS) {
        expect(sameBytes(await b.fs.read(`${top}/d/large`), LARGE)).toBe(true)
        const [, old] = await collect(b.fs.history(`${top}/d/note`))
        expect(await (await b.fs.at(old.cid, `${top}/d/note`)).readText(`${top}/d/note`)).toBe('first')
      }
    }
  })

  test('has the trees of what it merges in a sync, and can become a full replica', async () => {
    const { host, a } = await origin()
    const { store, reopen } = await cloned(host, a.fs.key)
    const b = await Replica.open({ ...store, remotes: [host], key: a.fs.key, resolve: resolvers.text })
    for (const top of SECTIONS) {
      await a.fs.write(`${top}/d/note`, 'ONE\ntwo\nthree\n')
      await a.fs.write(`${top}/e/large`, LARGE.toReversed())
      await b.fs.write(`${top}/d/note`, 'one\ntwo\nTHREE\n')
    }
    await a.sync()
    expect((await b.sync()).bytesReceived).toBeLessThan(LARGE.length / 4)
    host.isDown = true
    for (const top of SECTIONS) {
      const { fs } = await reopen()
      expect(await fs.readText(`${top}/d/note`)).toBe('ONE\ntwo\nTHREE\n')
      await expectToWorkOffline(fs, top, `${top}/e`)
    }
    host.isDown = false
    await Replica.open({ ...store, remotes: [host], content: 'local' })
    const full = await reopen()
    await full.sync()
    expect((await verify(store.blockstore, full.fs.root)).problems).toEqual([])
  })

  test('resumes a clone that is cut while it fetches the tree', async () => {
    const { host, a } = await origin()
    const options = { ...memoryStore(), remotes: [host], key: a.fs.key, content: 'on-demand' } as const
    let requests = 0
    host.through = (_, body, next) => (++requests === 8 ? Promise.reject(new Error('cut')) : next(body))
    await expect(Replica.clone(options)).rejects.toMatchObject({ code: 'UNREACHABLE' })
    const { fs } = await Replica.clone(options)
    host.isDown = true
    await expectToWorkOffline(fs, '/private')
  })

  test("that is a guest fetches no other folder's blocks, and works offline too", async () => {
    const { host, a } = await origin()
    const key = await a.fs.accessKey('/private/d')
    await a.fs.write('/private/d/note', 'later')
    await a.sync()
    const known = new Set(host.storage.blocks.keys())
    await a.fs.write('/private/wide/secret', noise('secret', 20 * KIB))
    await a.sync()
    const { store, reopen } = await cloned(host, key)
    const isCiphertext = (link: string) => link.charCodeAt(1) === 0x55
    expect([...store.blockstore.links].filter((link) => isCiphertext(link) && !known.has(link))).toEqual([])
    host.isDown = true
    await expectToWorkOffline((await reopen()).fs, '/private', '/private')
  })
})

test('a note that was saved 500 times clones in under 1 MB, and in few requests', async () => {
  const host = new TestHost()
  const a = await Replica.create({ remotes: [host], compact: true })
  const lines = prose(500)
  for (let save = 1; save <= 500; save++) await a.fs.write('/private/note', lines.slice(0, save).join(''))
  await a.sync()
  const b = await Replica.clone({ remotes: [host], key: a.fs.key, content: 'on-demand' })
  expect(await b.fs.readText('/private/note')).toBe(lines.join(''))
  expect(b.status.counters.bytesReceived).toBeLessThan(1_000_000)
  expect(b.status.counters.requests).toBeLessThan(15)
})

test('a few blocks that describe billions of paths do not hold up an on-demand clone', async () => {
  const host = new TestHost()
  const a = await Replica.create({ remotes: [host] })
  await a.fs.write('/public/0/f', 'x')
  for (let level = 1; level <= 32; level++)
    for (const name of ['a', 'b']) await a.fs.cp(`/public/${level - 1}`, `/public/${level}/${name}`)
  await a.sync()
  const b = await Replica.clone({ remotes: [host], content: 'on-demand' })
  expect(await b.fs.readText('/public/0/f')).toBe('x')
})
