import { FileSystem, resolvers } from 'wnfs-sdk'
import { peer, Replica } from 'wnfs-sdk/sync'
import { describe, expect, test } from 'vitest'
import { fetchHeads } from '../../../src/sync/replica/fetch-heads.ts'
import { leavesContentAtRemote, rememberedRoots } from '../../../src/sync/replica/remote-record.ts'
import {
  expectOneRoot,
  expectWhole,
  memoryStore,
  noise,
  pair,
  pushBlind,
  pushingTogether,
  TestHost,
} from '../helpers.ts'

const hang = () => new Promise<never>(() => {})

test('reads and writes do not wait for a sync that hangs, and an abort ends it', async () => {
  const { host, a } = await pair()
  host.through = hang
  const controller = new AbortController()
  const syncing = a.sync({ signal: controller.signal })
  await a.fs.write('/private/d/a', 'offline')
  expect(await a.fs.readText('/private/d/a')).toBe('offline')
  expect(await a.fs.search('a')).toEqual(['/private/d/a'])
  expect(a.status).toMatchObject({ state: 'catching-up', unsent: true })
  const queued = new AbortController()
  const waiting = a.sync({ signal: queued.signal })
  queued.abort()
  await expect(waiting).rejects.toMatchObject({ code: 'ABORTED' })
  controller.abort()
  await expect(syncing).rejects.toMatchObject({ code: 'ABORTED' })
  expect(a.status).toMatchObject({ state: 'paused', unsent: true, remotes: [{ error: undefined }] })
})

test('unsent work is known after a restart, without the network', async () => {
  const store = memoryStore()
  const { host, a, key } = await pair(store)
  const unsent = async () => (await Replica.open({ ...store, key, remotes: [host] })).status.unsent
  host.routes.length = 0
  expect(await unsent()).toBe(false)
  expect(await rememberedRoots(store.state, ['host'])).toEqual([a.fs.root])
  await a.fs.write('/public/a', 'a')
  expect(await unsent()).toBe(true)
  expect(host.routes).toEqual([])
})

test('a damaged record of a remote is learnt again', async () => {
  const store = memoryStore()
  const { host, a, key } = await pair(store)
  await a.fs.write('/public/a', 'a')
  await store.state.set('sync/1/remote/host', Uint8Array.of(255, 1))
  await (await Replica.open({ ...store, key, remotes: [host] })).sync()
  expect(await host.heads()).toEqual([String(a.fs.root)])
})

test.each(['negotiate', 'pull', 'push'])('a write during the %s request is kept', async (moment) => {
  const { host, a, b } = await pair()
  await a.fs.write('/private/a', 'a')
  await a.sync()
  await b.fs.write('/private/before', 'b')
  host.through = async (route, body, next) => {
    const answer = await next(body)
    if (route === moment) await b.fs.write('/private/during', 'b')
    return answer
  }
  await b.sync()
  expect(b.status.unsent).toBe(moment === 'push')
  host.through = undefined
  await b.sync()
  await a.sync()
  expect(await a.fs.search('/private/*')).toEqual(['/private/a', '/private/before', '/private/during'])
})

test('overlapping syncs are harmless, also from two processes on one store', async () => {
  const store = memoryStore()
  const { host, a, b, key } = await pair({}, store)
  const twin = await Replica.open({ ...store, key, remotes: [host] })
  const all = [a, b, twin]
  await Promise.all(
    [0, 1, 2].flatMap((round) =>
      all.map((replica, i) => replica.fs.write(`/public/${round}-${i}`, 'x').then(() => replica.sync())),
    ),
  )
  for (const replica of [...all, ...all]) await replica.sync()
  expectOneRoot(...all)
  expect(await a.fs.ls('/public')).toHaveLength(9)
})

describe.each(['public', 'private'])('replicas with different resolvers settle in /%s', (section) => {
  test.each([
    ['ours', 'ours'],
    ['theirs', 'theirs'],
    ['ours', 'keepBoth'],
  ] as const)('%s and %s', async (first, second) => {
    const { host, a, b } = await pair({ resolve: resolvers[first] }, { resolve: resolvers[second] })
    await a.fs.write(`/${section}/file`, 'shared')
    await a.sync()
    await b.sync()
    await a.fs.write(`/${section}/file`, 'from a')
    await b.fs.write(`/${section}/file`, 'from b')
    await Promise.all([pushBlind(host, a.fs), pushBlind(host, b.fs)])
    // In step, so that both have chosen before either hears of the other's choice.
    host.through = pushingTogether(2)
    for (let round = 0; round < 3; round++) await Promise.all([a.sync(), b.sync()])
    expectOneRoot(a, b)
    for (const replica of [a, b]) expect((await replica.sync()).requests).toBe(1)
    const listed = (await a.fs.conflicts()).flatMap(({ versions }) =>
      versions.map(({ resolved }) => resolved),
    )
    expect(listed).not.toContain(false)
    if (first === second) expect(listed).toEqual([true, true])
  })
})

test('without a resolver a conflict is reported, and one that throws leaves everything as it was', async () => {
  const failure = new Error('cannot choose')
  const { a, b } = await pair({ resolve: () => Promise.reject(failure) })
  await a.fs.write('/public/file', 'a')
  await b.fs.write('/public/file', 'b')
  await b.sync()
  const { root } = a.fs
  await expect(a.sync()).rejects.toBe(failure)
  expect(a.fs.root).toEqual(root)
  const plain = await Replica.open({ blockstore: a.fs.blockstore, root, remotes: [peer(b.fs)] })
  expect((await plain.sync()).conflicts).toMatchObject([{ path: '/public/file', kind: 'content' }])
})

test('with several remotes one sync passes changes between them, and carries on when one is down', async () => {
  const [one, two] = [new TestHost('one'), new TestHost('two')]
  const both = await Replica.create({ remotes: [one, two] })
  await both.sync()
  const onTwo = await Replica.clone({ remotes: [two], key: both.fs.key })
  await onTwo.fs.write('/private/a', 'a')
  await onTwo.sync()
  await both.sync()
  expect(await one.heads()).toEqual([String(onTwo.fs.root)])

  one.isDown = true
  await both.fs.write('/private/b', 'b')
  expect((await both.sync()).failed).toEqual([
    { remote: 'one', error: expect.objectContaining({ code: 'UNREACHABLE' }) },
  ])
  expect(both.status.remotes.map(({ unsent }) => unsent)).toEqual([true, false])
  expect(
    await (await Replica.clone({ remotes: [one, two], key: both.fs.key })).fs.readText('/private/b'),
  ).toBe('b')
  two.isDown = true
  await expect(both.sync()).rejects.toMatchObject({
    code: 'UNREACHABLE',
    message: expect.stringContaining('"one"'),
  })
})

describe('peers', () => {
  test('changes pass from A through B, which has no key, to C and back', async () => {
    const b = peer(memoryStore())
    const a = await Replica.create({ remotes: [b] })
    await a.fs.write('/private/a', 'a')
    await a.sync()
    const c = await Replica.clone({ remotes: [b], key: a.fs.key })
    await c.fs.write('/private/c', 'c')
    await a.fs.write('/public/a', 'a')
    for (const replica of [c, a, c]) await replica.sync()
    expectOneRoot(a, c)
    expect(await c.fs.search('/*/*')).toEqual(['/private/a', '/private/c', '/public/a'])
  })

  test('a served file system merges what is pushed with what it wrote meanwhile', async () => {
    const fs = await FileSystem.create()
    const { fs: other } = await Replica.clone({ remotes: [peer(fs)], key: fs.key })
    await other.write('/private/pushed', 'x')
    await fs.write('/private/own', 'x')
    await pushBlind(peer(fs), other)
    expect(await fs.search('/private/*')).toEqual(['/private/own', '/private/pushed'])
    await expect(pushBlind(peer(fs), await FileSystem.create())).rejects.toMatchObject({ code: 'UNRELATED' })
  })

  test("a remote's heads can be fetched without moving any", async () => {
    const { host, a, b } = await pair()
    await a.fs.write('/public/a', 'a')
    await a.sync()
    const { blockstore, root } = b.fs
    expect(await fetchHeads(host, { blockstore, root })).toEqual([a.fs.root])
    expect(b.fs.root).toEqual(root)
    expect(await (await FileSystem.open({ blockstore, root: a.fs.root })).readText('/public/a')).toBe('a')
  })
})

describe('contents left at the remote', () => {
  const large = noise(20 * 262_144)

  async function lazyPair() {
    const { host, a, key } = await pair({ pretty: true })
    await a.fs.write('/public/d/large', large)
    await a.fs.write('/public/d/small', 'small')
    await a.fs.symlink('d/small', '/public/link')
    await a.fs.write('/private/secret', 'secret')
    await a.sync()
    const store = memoryStore()
    const b = await Replica.clone({ ...store, remotes: [host], key, content: 'remote' })
    return { host, a, b, store, key }
  }

  test('all but reading them works offline', async () => {
    const { host, a, b } = await lazyPair()
    await a.fs.write('/public/d/later', noise(600_000, 2))
    await a.sync()
    await b.fs.write('/public/d/own', 'own')
    await b.sync()
    expect(b.status.counters.bytesReceived).toBeLessThan(20_000)
    host.isDown = true
    host.routes.length = 0
    expect(await b.fs.stat('/public/d/large')).toMatchObject({ size: large.length })
    expect(await b.fs.stat('/public/link')).toMatchObject({ target: 'd/small' })
    expect(await b.fs.ls('/public/d')).toHaveLength(4)
    expect(await b.fs.search('small')).toEqual(['/public/d/small'])
    expect(await b.fs.readText('/private/secret')).toBe('secret')
    await b.fs.mv('/public/d', '/public/e')
    expect(host.routes).toEqual([])
    await expect(b.fs.read('/public/e/small')).rejects.toMatchObject({
      code: 'UNREACHABLE',
      path: '/public/e/small',
    })
  })

  test('only the first read waits, and the choice outlasts a restart', async () => {
    const { host, store, key } = await lazyPair()
    const { fs } = await Replica.open({ ...store, key, remotes: [host] })
    host.routes.length = 0
    expect(Buffer.compare(await fs.read('/public/d/large'), large)).toBe(0)
    expect(host.routes.length).toBeLessThanOrEqual(5)
    host.isDown = true
    expect(Buffer.compare(await fs.read('/public/d/large'), large)).toBe(0)
  })

  test('a push to another remote first fetches what that one lacks', async () => {
    const { host, store, key } = await lazyPair()
    const other = new TestHost('other')
    const b = await Replica.open({ ...store, key, remotes: [host, other] })
    host.isDown = true
    await expect(b.sync()).rejects.toMatchObject({ code: 'UNREACHABLE' })
    expect(await other.heads()).toEqual([])
    host.isDown = false
    expect((await b.sync()).failed).toEqual([])
    await expectWhole((await Replica.clone({ remotes: [other] })).fs)
  })

  test('but nothing that the other has', async () => {
    const { host, a, store, key } = await lazyPair()
    const other = new TestHost('other')
    await pushBlind(other, a.fs)
    const b = await Replica.open({ ...store, key, remotes: [host, other] })
    await b.fs.cp('/public/d', '/public/copy')
    expect(await b.sync()).toMatchObject({ failed: [] })
    expect(b.status.counters.blocksReceived).toBe(0)
    expect(await other.heads()).toEqual([String(b.fs.root)])
  })

  test('such a replica serves whole clones', async () => {
    const { b } = await lazyPair()
    await expectWhole((await Replica.clone({ remotes: [peer(b.fs)] })).fs)
  })

  test('choosing local contents fetches them with the next sync', async () => {
    const { host, store, key } = await lazyPair()
    await (await Replica.open({ ...store, key, remotes: [host], content: 'local' })).sync()
    expect(await leavesContentAtRemote(store.state)).toBe(false)
    await expectWhole(await FileSystem.open(store))
  })
})

describe('refusals', () => {
  test('a clone makes nothing when it fails, and fetches nothing twice when it is tried again', async () => {
    const { host, key } = await pair()
    const store = memoryStore()
    const clone = (options: object) => Replica.clone({ ...store, remotes: [host], key, ...options })
    await expect(clone({ remotes: [new TestHost()] })).rejects.toMatchObject({ code: 'NOT_FOUND' })
    await expect(clone({ key: 'nonsense' })).rejects.toMatchObject({ code: 'INVALID_KEY' })
    expect(store.blockstore.links.size).toBe(0)
    await expect(clone({ key: (await FileSystem.create()).key })).rejects.toMatchObject({ code: 'WRONG_KEY' })
    expect(await store.head.get()).toBeUndefined()
    expect((await clone({})).status).toMatchObject({ unsent: false, counters: { requests: 1 } })
    await expect(clone({})).rejects.toMatchObject({ code: 'ALREADY_EXISTS' })
  })

  test('a full store leaves the head where it was', async () => {
    const store = memoryStore()
    const { a, b } = await pair({}, store)
    await a.fs.write('/public/a', 'a')
    await a.sync()
    const { root } = b.fs
    store.blockstore.put = () => {
      throw Object.assign(new Error('no space'), { code: 'ENOSPC' })
    }
    await expect(b.sync()).rejects.toMatchObject({ code: 'STORE_FULL' })
    expect(await store.head.get()).toEqual(root)
  })

  test.each([
    [{ remotes: 'https://relay.example/notes' }, 'should be a list'],
    [{ remotes: ['https://relay.example/notes'] }, 'should be a list'],
    [{ remotes: [new TestHost(), new TestHost()] }, 'Two remotes are named "host"'],
    [{ remotes: [], content: 'lazy' }, "'local' or 'remote'"],
  ])('options %#', async (options, message) => {
    await expect(Replica.create(options as never)).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringContaining(message),
    })
  })
})
