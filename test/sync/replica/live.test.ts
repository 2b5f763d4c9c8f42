import { type Remote, peer, type RemoteListener, Replica, type SyncState } from 'wnfs-sdk/sync'
import { faultyRemote } from 'wnfs-sdk/testing'
import { afterEach, expect, test, vi } from 'vitest'
import { expectOneRoot, pair, statusWhere, TestHost } from '../helpers.ts'

const ready = (replica: Replica) => statusWhere(replica, ({ state }) => state === 'ready')
const reaches = (replica: Replica, other: Replica) =>
  statusWhere(replica, ({ state }) => state === 'ready' && replica.fs.root.equals(other.fs.root))
const failing = (replica: Replica) => statusWhere(replica, ({ remotes }) => remotes[0].error)
const fakeTimers = () => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] })

/** Lets all run that needs no timer. */
async function settle() {
  for (let i = 0; i < 20; i++) await new Promise(setImmediate)
}

afterEach(() => void vi.useRealTimers())

test('a change reaches another replica by a notice, in two requests on each side', async () => {
  const { host, a, b } = await pair()
  for (const replica of [a, b]) replica.start({ pollInterval: Infinity })
  await Promise.all([ready(a), ready(b)])
  await settle()
  host.routes.length = 0
  await a.fs.write('/private/a', 'a')
  await reaches(b, a)
  await settle()
  expect(host.routes).toEqual(['negotiate', 'push', 'negotiate', 'pull'])
  await Promise.all([a.pause(), b.pause()])
})

test('changes within the batch delay travel together, and a pause leaves no timer', async () => {
  const { host, a } = await pair()
  fakeTimers()
  a.start({ batchDelay: 500 })
  await ready(a)
  await settle()
  host.routes.length = 0
  for (let i = 0; i < 20; i++) await a.fs.write(`/public/${i}`, 'x')
  await vi.advanceTimersByTimeAsync(499)
  expect(host.routes).toEqual([])
  expect(a.status).toMatchObject({ state: 'catching-up', unsent: true })
  await vi.advanceTimersByTimeAsync(1)
  await ready(a)
  expect(host.routes).toEqual(['negotiate', 'push'])
  await a.pause()
  expect(vi.getTimerCount()).toBe(0)
  expect(a.status.state).toBe('paused')
})

test('a lost notice is made up for by the poll, which also replaces the silent socket', async () => {
  const { host, a, b } = await pair()
  const listen = (host.listen = vi.fn(() => () => {}))
  fakeTimers()
  b.start({ pollInterval: 5000 })
  await ready(b)
  await a.fs.write('/public/a', 'a')
  await a.sync()
  await vi.advanceTimersByTimeAsync(4999)
  expect(await b.fs.exists('/public/a')).toBe(false)
  await vi.advanceTimersByTimeAsync(1)
  await reaches(b, a)
  await settle()
  expect(listen).toHaveBeenCalledTimes(2)
  await b.pause()
})

test('a notice that overtakes an older answer is not lost', async () => {
  const { host, a, b } = await pair()
  host.through = async (_, body, next) => {
    const answer = await next(body)
    host.through = undefined
    await a.fs.write('/public/a', 'a')
    await a.sync()
    await settle()
    return answer
  }
  const { root } = b.fs
  b.start({ pollInterval: Infinity })
  await statusWhere(b, () => !b.fs.root.equals(root))
  expect(await b.fs.readText('/public/a')).toBe('a')
  await b.pause()
})

test('retries back off up to the cap with jitter, and writes do not hurry them', async () => {
  const { host, a } = await pair()
  fakeTimers()
  const times: number[] = []
  host.through = () => (times.push(Date.now()), Promise.reject(new Error('down')))
  a.start({ retryDelay: 1000, maxRetryDelay: 8000 })
  expect((await failing(a)).state).toBe('catching-up')
  while (times.length < 12) {
    await a.fs.write('/public/a', `${times.length}`)
    await settle()
    await vi.advanceTimersToNextTimerAsync()
    await settle()
  }
  const waits = times.slice(1).map((time, i) => time - times[i])
  waits.forEach((wait, i) => {
    const ceiling = Math.min(8000, 1000 * 2 ** i)
    expect(wait).toBeGreaterThanOrEqual(ceiling / 2)
    expect(wait).toBeLessThanOrEqual(ceiling)
  })
  expect(new Set(waits.slice(3)).size).toBeGreaterThan(3)

  host.through = undefined
  await vi.advanceTimersByTimeAsync(8000)
  expect(await ready(a)).toMatchObject({ unsent: false, remotes: [{ error: undefined }] })
  await a.pause()
})

test('a socket that closes is opened again, and what was missed is fetched', async () => {
  const { host, a, b } = await pair()
  const { listen } = host
  const listeners: RemoteListener[] = []
  host.listen = (listener) => (listeners.push(listener) === 1 ? () => {} : listen(listener))
  b.start({ pollInterval: Infinity, retryDelay: 1 })
  await ready(b)
  for (const text of ['missed', 'announced']) {
    await a.fs.write('/public/a', text)
    await a.sync()
    if (text === 'missed') listeners[0].onClose(new Error('gone'))
    await reaches(b, a)
  }
  expect(listeners).toHaveLength(2)
  await b.pause()
})

test('state, progress and counters can be observed', async () => {
  const host = new TestHost()
  const a = await Replica.create({ remotes: [host] })
  const states: SyncState[] = [a.status.state]
  const directions = new Set<string | undefined>()
  const rounds = vi.fn()
  a.on('sync', rounds)
  const stop = a.on('status', ({ state, remotes }) => {
    if (state !== states.at(-1)) states.push(state)
    directions.add(remotes[0].progress?.direction)
  })
  a.start()
  await ready(a)
  await a.fs.write('/public/a', 'a')
  await ready(a)
  await a.pause()
  await settle()
  stop()
  expect(states).toEqual(['paused', 'backfilling', 'ready', 'catching-up', 'ready', 'paused'])
  expect(directions).toEqual(new Set([undefined, 'push']))
  expect(a.status.counters).toMatchObject({
    requests: host.routes.length,
    blocksSent: host.storage.blocks.size,
  })
  expect(rounds).toHaveBeenCalledTimes(2)
  expect(a.status).toBe(a.status)
})

test('a remote that hangs holds up neither the others nor a pause', async () => {
  const [stuck, working] = [new TestHost('stuck'), new TestHost('working')]
  stuck.through = () => new Promise(() => {})
  const a = await Replica.create({ remotes: [stuck, working] })
  a.start()
  await a.fs.write('/public/a', 'a')
  await statusWhere(a, ({ remotes }) => remotes[1].state === 'ready')
  expect(await working.heads()).toEqual([String(a.fs.root)])
  await a.pause()
})

test('live peers pass a change from A through B to C', async () => {
  const a = await Replica.create({ remotes: [] })
  const b = await Replica.clone({ remotes: [peer(a.fs)] })
  const c = await Replica.clone({ remotes: [peer(b.fs)], key: a.fs.key })
  for (const replica of [b, c]) replica.start({ pollInterval: Infinity })
  await a.fs.write('/private/a', 'from a')
  await reaches(c, a)
  expect(await c.fs.readText('/private/a')).toBe('from a')
  await c.fs.write('/private/c', 'from c')
  await statusWhere(a, () => a.fs.root.equals(c.fs.root))
  expect(await a.fs.readText('/private/c')).toBe('from c')
  await Promise.all([b.pause(), c.pause()])
})

test('live replicas converge through a network that never heals', async () => {
  const { host, a: first, key } = await pair()
  const replicas: Replica[] = []
  for (const seed of [1, 2, 3]) {
    const { fs } = await Replica.clone({ remotes: [host], key })
    replicas.push(
      await Replica.open({
        blockstore: fs.blockstore,
        root: fs.root,
        key,
        remotes: [faultyRemote(host, { seed })],
      }),
    )
  }
  await Promise.all(
    replicas.map(async (replica, i) => {
      replica.start({ batchDelay: 0, pollInterval: 50, retryDelay: 1, maxRetryDelay: 10 })
      for (let n = 0; n < 4; n++) {
        await replica.fs.write(`/${n % 2 ? 'public' : 'private'}/${i}-${n}`, 'x')
        await statusWhere(replica, ({ unsent }) => !unsent)
      }
    }),
  )
  await vi.waitFor(() => expectOneRoot(...replicas), { timeout: 60_000 })
  await Promise.all(replicas.map((replica) => replica.pause()))
  await first.sync()
  expect(await first.fs.search('/*/*')).toHaveLength(12)
})

test.each([{ batchDelay: -1 }, { pollInterval: 0 }, { retryDelay: NaN }, { maxRetryDelay: '5' }])(
  'refuses %o',
  async (options) => {
    const replica = await Replica.create({ remotes: [new TestHost()] })
    expect(() => replica.start(options as never)).toThrow(Object.keys(options)[0])
    expect(replica.status.state).toBe('paused')
  },
)

test('a reader with changes that it may not send still takes in each notice at once', async () => {
  const { host, a, b } = await pair()
  const readOnly: Remote = {
    name: host.name,
    request: (route, body) => host.host.request(route, body, { readOnly: true }),
    listen: host.listen,
  }
  const reader = await Replica.open({ blockstore: b.fs.blockstore, root: b.fs.root, remotes: [readOnly] })
  await reader.fs.write('/public/unsent', 'unsent')
  reader.start({ retryDelay: 2 ** 30, maxRetryDelay: 2 ** 30 })
  await statusWhere(reader, ({ remotes }) => remotes[0].error?.code === 'FORBIDDEN')
  const before = reader.fs.root
  await a.fs.write('/public/news', 'news')
  await a.sync()
  await statusWhere(reader, () => !reader.fs.root.equals(before))
  expect(await reader.fs.readText('/public/news')).toBe('news')
  await reader.pause()
})
