import { FileSystem, merge } from 'wnfs-sdk'
import { Replica } from 'wnfs-sdk/sync'
import { describe, expect, test } from 'vitest'
import { utf8 } from '../../../src/blocks/bytes.ts'
import { encodeCbor } from '../../../src/blocks/cbor.ts'
import { DAG_CBOR, linkFor, RAW, toCid, toLink } from '../../../src/blocks/link.ts'
import { rootTree } from '../../../src/sync/protocol/children.ts'
import { survey } from '../../../src/sync/protocol/descend.ts'
import { storageOver } from '../../../src/sync/protocol/block-batches.ts'
import { blocksOf, expectOneRoot, expectWhole, noise, pair, pushBlind, TestHost } from '../helpers.ts'

async function fork({ blockstore, root, key }: FileSystem, path: string, text: string): Promise<FileSystem> {
  const fs = await FileSystem.open({ blockstore, root, key })
  await fs.write(path, text)
  return fs
}

const shown = (...systems: { root: unknown }[]) => systems.map(({ root }) => String(root)).sort()

test('concurrent pushes all stay, until one head contains them', async () => {
  const { host, a, b } = await pair()
  const forks = await Promise.all(
    ['/public/x', '/private/y', '/public/z'].map((path) => fork(a.fs, path, path)),
  )
  await Promise.all(forks.map((fs) => pushBlind(host, fs)))
  expect(await host.heads()).toEqual(shown(...forks))

  const { blockstore } = a.fs
  const { root } = await merge(blockstore, [forks[0].root, forks[1].root])
  await pushBlind(host, { blockstore, root })
  expect(await host.heads()).toEqual(shown({ root }, forks[2]))

  expect((await b.sync()).requests).toBe(3)
  expect(await host.heads()).toEqual(shown(b.fs))
  expect(await b.fs.search('/*/*')).toEqual(['/private/y', '/public/x', '/public/z'])
})

test('a late or repeated push changes nothing', async () => {
  const { host, a } = await pair()
  const earlier = { blockstore: a.fs.blockstore, root: a.fs.root }
  await a.fs.write('/private/a', 'a')
  await a.sync()
  for (const pushed of [earlier, a.fs]) {
    expect(await pushBlind(host, pushed)).toEqual({ accepted: true, heads: [toLink(a.fs.root)], missing: [] })
  }
})

test('a head is refused while any one block under it is missing, whatever else is stored', async () => {
  const fs = await FileSystem.create({ pretty: true })
  await fs.write('/public/d/large', noise(300_000))
  await fs.write('/public/d/large', 'replaced')
  // More than the 48 names that fit in the forest's top block.
  for (let i = 0; i < 24; i++) await fs.write('/private/note', `version ${i}`)
  const blocks = await blocksOf(fs)
  // Ciphertexts and log entries are many and alike, so of each the two ends will do.
  const found = await survey(storageOver(fs.blockstore), [rootTree(toLink(fs.root))])
  expect(new Set(found.map(({ role }) => role)).size).toBe(8)
  const alike = ['opaque', 'log'].flatMap((kind) => found.filter(({ role }) => role === kind).slice(2, -2))
  for (const left of blocks.filter((block) => !alike.some(({ link }) => link === block.link))) {
    const host = new TestHost()
    await pushBlind(
      host,
      fs,
      blocks.filter((block) => block !== left),
    )
    // Again with no blocks: those stored by the first attempt prove nothing about their children.
    const answer = await pushBlind(host, fs, [])
    expect(answer).toMatchObject({ accepted: false, heads: [] })
    expect(new Set(answer.missing.map(({ link }) => link))).toEqual(new Set([left.link]))
    expect((await pushBlind(host, fs, [left])).heads).toEqual([toLink(fs.root)])
  }
})

test('a block that is whole as a ciphertext is not whole as a directory', async () => {
  const { host, a } = await pair()
  const other = await FileSystem.create()
  await other.write('/public/unsent', 'unsent')
  const [root, top] = await blocksOf(other)
  host.storage.marks.add(`o${top.link}`)
  expect(await pushBlind(host, other, [root, top])).toMatchObject({
    accepted: false,
    heads: [toLink(a.fs.root)],
  })
})

test('a block that does not match its hash, and a head that is no root, are refused', async () => {
  const host = new TestHost()
  const fs = await FileSystem.create()
  const forged = { link: linkFor(RAW, utf8('true')), bytes: utf8('false') }
  await expect(pushBlind(host, fs, [forged])).rejects.toMatchObject({
    code: 'CORRUPT_BLOCK',
    cid: toCid(forged.link),
  })
  expect(host.storage.blocks.size).toBe(0)

  const bytes = encodeCbor({ hello: 'world' })
  const link = linkFor(DAG_CBOR, bytes)
  const pushed = pushBlind(host, { blockstore: fs.blockstore, root: toCid(link) }, [{ link, bytes }])
  await expect(pushed).rejects.toMatchObject({ code: 'INVALID_DATA', cid: toCid(link) })
  expect(await host.heads()).toEqual([])
})

test('a head with a setting that the new one lacks is not dropped', async () => {
  const { host, a } = await pair()
  const later = await fork(a.fs, '/public/a', 'a')
  await a.fs.configure({ deletes: 'apply' })
  await a.sync()
  await pushBlind(host, later)
  expect(await host.heads()).toEqual(shown(a.fs, later))
})

test('past the limit of heads, only a push that drops one is taken', async () => {
  const host = new TestHost('host', { maxHeads: 2 })
  const a = await Replica.create({ remotes: [host] })
  const forks = await Promise.all(['x', 'y', 'z'].map((name) => fork(a.fs, `/public/${name}`, name)))
  await pushBlind(host, forks[0])
  await pushBlind(host, forks[1])
  await expect(pushBlind(host, forks[2])).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' })
  await a.sync()
  expect(await host.heads()).toEqual(shown(a.fs))
})

test('a head that a race left beside its successor is cleared by the next sync', async () => {
  const { host, a } = await pair()
  const earlier = toLink(a.fs.root)
  await a.fs.write('/public/a', 'a')
  await a.sync()
  await host.storage.commit({ add: earlier, drop: [], marks: [] })
  expect(await a.sync()).toMatchObject({ requests: 2, blocksSent: 0 })
  expect(await host.heads()).toEqual(shown(a.fs))
})

describe('a head that cannot be merged', () => {
  const spoilers: Record<string, (host: TestHost) => Promise<unknown>> = {
    async UNRELATED(host) {
      const stranger = await FileSystem.create()
      await pushBlind(host, stranger)
      return stranger.root
    },
    async INVALID_DATA(host) {
      const bytes = encodeCbor(['not a root'])
      const link = linkFor(DAG_CBOR, bytes)
      await host.storage.put([{ link, bytes }])
      await host.storage.commit({ add: link, drop: [], marks: [] })
      return toCid(link)
    },
    async MISSING_BLOCK(host) {
      const { fs: damaged } = await Replica.clone({ remotes: [host] })
      await damaged.write('/public/lost', 'lost')
      await pushBlind(host, damaged)
      host.storage.blocks.delete(linkFor(RAW, utf8('lost')))
      return damaged.root
    },
  }

  test.each(Object.keys(spoilers))('is set aside, kept and reported: %s', async (code) => {
    const { host, a, b, key } = await pair()
    const before = await fork(a.fs, '/public/concurrent', 'concurrent')
    const head = await spoilers[code](host)
    await pushBlind(host, before)
    await b.fs.write('/private/b', 'b')
    const setAside = [{ remote: 'host', head, error: expect.objectContaining({ code }) }]
    expect((await b.sync()).setAside).toEqual(setAside)
    expect(await b.sync()).toMatchObject({ setAside, blocksReceived: 0, blocksSent: 0 })
    expect(b.status.remotes[0]).toMatchObject({ setAside, unsent: false })
    await a.sync()
    const c = await Replica.clone({ remotes: [host], key })
    expect(c.status.remotes[0].setAside).toEqual(setAside)
    expectOneRoot(a, b, c)
    expect(await c.fs.search('/*/*')).toEqual(['/private/b', '/public/concurrent'])
    expect(await host.heads()).toEqual(shown(a.fs, { root: head }))
    await expectWhole(b.fs)
  })
})

test('a file system that was created apart is refused unless asked for', async () => {
  const { host, a } = await pair()
  await a.fs.write('/private/a', 'a')
  await a.sync()
  const stranger = await Replica.create({ remotes: [host] })
  await stranger.fs.write('/private/s', 's')
  const { root } = stranger.fs
  for (const options of [{}, { force: true }]) {
    await expect(stranger.sync(options)).rejects.toMatchObject({ code: 'UNRELATED', cid: a.fs.root })
  }
  expect(stranger.fs.root).toEqual(root)
  expect(await host.heads()).toEqual(shown(a.fs))

  expect((await stranger.sync({ allowUnrelated: true })).conflicts).toMatchObject([{ kind: 'unrelated' }])
  await a.sync()
  expectOneRoot(a, stranger)
  expect([await a.fs.search('/private/*'), await stranger.fs.search('/private/*')]).toEqual([
    ['/private/a'],
    ['/private/s'],
  ])
})

test.each(['public', 'private'])(
  'a forced sync keeps the local /%s and erases no history',
  async (section) => {
    const { host, a, b } = await pair()
    await a.fs.write(`/${section}/file`, 'from a')
    await a.fs.write(`/${section}/only-a`, 'a')
    await a.sync()
    await b.fs.write(`/${section}/file`, 'from b')
    await b.sync({ force: true })
    expect(await host.heads()).toEqual(shown(b.fs))
    await a.sync()
    expectOneRoot(a, b)
    expect(await a.fs.search(`/${section}/*`)).toEqual([`/${section}/file`])
    expect(await a.fs.readText(`/${section}/file`)).toBe('from b')
    const { value: newest } = await a.fs.history(`/${section}`)[Symbol.asyncIterator]().next()
    expect(newest).toMatchObject({ forced: true, parents: [expect.anything(), expect.anything()] })
  },
)

test('a reader merges several heads without pushing, and is told when it has changes that it cannot send', async () => {
  const { host, a, b } = await pair()
  for (const name of ['x', 'y']) await pushBlind(host, await fork(a.fs, `/private/${name}`, name))
  host.readOnly = true
  await b.sync()
  expect(await b.fs.search('/private/*')).toEqual(['/private/x', '/private/y'])
  expect(b.status.unsent).toBe(false)
  await b.fs.write('/public/b', 'b')
  await expect(b.sync()).rejects.toMatchObject({ code: 'FORBIDDEN' })
  await expect(pushBlind(host, b.fs)).rejects.toMatchObject({ code: 'FORBIDDEN' })
  expect(b.status.unsent).toBe(true)
})
