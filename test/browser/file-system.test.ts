import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { FileSystem } from 'wnfs-sdk'
import { startRelay } from 'wnfs-sdk/relay'
import { remote, Replica } from 'wnfs-sdk/sync'
import { digests, noise, pack, publicRoots, unpack, writePrivately } from './scenario.ts'
import { useSite } from './site.ts'

const site = useSite()
const PATIENCE = { timeout: 30_000 }

test('two tabs that write at once lose nothing and hear of each other’s changes', async () => {
  const tabs = [await site.tab(), await site.tab()]
  const key = await tabs[0].evaluate(
    async () => (await sdk.FileSystem.create(await sdk.openStore('tabs'))).key,
  )
  const pathsOf = (tab: number): string[] =>
    Array.from({ length: 12 }, (_, i) => `/${i % 2 ? 'public' : 'private'}/${tab}-${i}.txt`)

  const writeAll = async ({ key, paths }: { key: string; paths: string[] }): Promise<number> => {
    const store = await sdk.openStore('tabs')
    const swap = store.head.swap.bind(store.head)
    // Neither tab commits before both have a first version ready, so one of them must lose.
    const channel = new BroadcastChannel('ready')
    const bothReady = new Promise((resolve) => (channel.onmessage = resolve))
    let losses = 0
    store.head.swap = async (...args) => {
      const call = setInterval(() => channel.postMessage(0), 10)
      await bothReady
      clearInterval(call)
      channel.postMessage(0)
      const hasWon = await swap(...args)
      if (!hasWon) losses++
      return hasWon
    }
    kept.fs = await sdk.FileSystem.open({ ...store, key })
    kept.fs.on('change', ({ source, paths }) => source === 'store' && kept.seen.push(...paths))
    for (const [i, path] of paths.entries()) {
      await (i % 3 ? kept.fs.write(path, path) : kept.fs.transaction((tx) => tx.write(path, path)))
    }
    return losses
  }
  const losses = await Promise.all(tabs.map((tab, i) => tab.evaluate(writeAll, { key, paths: pathsOf(i) })))
  expect(losses[0] + losses[1]).toBeGreaterThan(0)

  // Each tab in turn sits idle, so only a notice can tell it of the other's write.
  for (const [i, tab] of tabs.entries()) {
    await tabs[1 - i].evaluate((path) => kept.fs.write(path, path), `/private/for-${i}.txt`)
    await expect
      .poll(() => tab.evaluate(() => kept.seen), PATIENCE)
      .toEqual(expect.arrayContaining([...pathsOf(1 - i), `/private/for-${i}.txt`]))
  }
  const all = [...pathsOf(0), ...pathsOf(1), '/private/for-0.txt', '/private/for-1.txt'].sort()
  for (const tab of tabs) {
    const texts = await tab.evaluate(async () =>
      Promise.all((await kept.fs.search('*.txt')).map((path) => kept.fs.readText(path))),
    )
    expect(texts).toEqual(all)
    expect(await tab.evaluate(() => kept.fs.conflicts())).toEqual([])
  }
})

test('a tab hears of a commit whose notice was lost, when it is next shown', async () => {
  const [page, other] = [await site.tab(), await site.tab()]
  await page.evaluate(async () => {
    kept.fs = await sdk.FileSystem.create(await sdk.openStore('unheard'))
    kept.fs.on('change', ({ paths }) => kept.seen.push(...paths))
  })
  await other.evaluate(async () => {
    BroadcastChannel.prototype.postMessage = () => {}
    await (await sdk.FileSystem.open(await sdk.openStore('unheard'))).write('/public/a', 'a')
  })
  expect(await page.evaluate(() => kept.seen)).toEqual([])
  await page.evaluate(() => document.dispatchEvent(new Event('visibilitychange')))
  await expect.poll(() => page.evaluate(() => kept.seen), PATIENCE).toEqual(['/public/a'])
})

test('a large private write and its read let the event loop run', async () => {
  const page = await site.tab()
  const CHUNKS = 32
  const turns = await page.evaluate(async (chunks) => {
    // In memory, where no wait for a store gives the loop a turn.
    const fs = await sdk.FileSystem.create()
    const bytes = sdk.noise(chunks * 256 * 1024)
    // By this clock the work is always overdue for a pause, so the count is the same on any machine.
    let time = performance.now()
    performance.now = () => (time += 1000)
    const turnsDuring = async (work: () => Promise<unknown>): Promise<number> => {
      const { port1, port2 } = new MessageChannel()
      let count = 0
      port1.onmessage = () => port2.postMessage(count++)
      port2.postMessage(0)
      await work()
      port1.close()
      return count
    }
    return {
      write: await turnsDuring(() => fs.write('/private/large', bytes)),
      read: await turnsDuring(() => fs.read('/private/large')),
    }
  }, CHUNKS)
  expect(turns.write).toBeGreaterThanOrEqual(CHUNKS - 1)
  expect(turns.read).toBeGreaterThanOrEqual(CHUNKS - 1)
})

test('Node and Chromium compute the same CIDs', async () => {
  const page = await site.tab()
  const start = await pack(await FileSystem.create({ pretty: true }))
  const onNode = await publicRoots(start)
  expect(new Set(onNode).size).toBe(onNode.length)
  expect(await page.evaluate((car) => sdk.publicRoots(car), start)).toEqual(onNode)
})

test.each([false, true])(
  'Node and Chromium read each other’s private data, and merge it to one root, with compact %s',
  async (compact) => {
    const page = await site.tab()
    const fs = await FileSystem.create({ compact })
    const start = await pack(fs)
    await writePrivately(fs, 'Node')

    const { car, ...inChromium } = await page.evaluate(
      async ({ start, theirs, key }) => {
        const fs = await sdk.unpack(start, key)
        await sdk.writePrivately(fs, 'Chromium')
        const car = await sdk.pack(fs)
        await fs.merge((await sdk.unpack(theirs, key, fs)).root)
        return { car, root: fs.root.toString(), files: await sdk.digests(fs, '/private') }
      },
      { start, theirs: await pack(fs), key: fs.key },
    )
    await fs.merge((await unpack(car, fs.key, fs)).root)

    expect(inChromium).toEqual({ root: fs.root.toString(), files: await digests(fs, '/private') })
    expect(Buffer.compare(await fs.read('/private/Chromium/large.bin'), noise(600_000, 8))).toBe(0)
    expect((await fs.conflicts()).map(({ path }) => path)).toEqual(['/private/both.txt'])
  },
)

test('Chromium receives a share from Node', async () => {
  const page = await site.tab()
  const { car, exchangeKey } = await page.evaluate(async () => {
    const fs = await sdk.FileSystem.create()
    return { exchangeKey: await fs.publishExchangeKey('tab'), car: await sdk.pack(fs) }
  })
  const sender = await FileSystem.create()
  await sender.write('/private/trip/plan.txt', 'North')
  await sender.share('/private/trip', { sender: 'node', recipient: await unpack(car) })

  const text = await page.evaluate(
    async ({ car, exchangeKey }) => {
      const fs = await sdk.unpack(car)
      await fs.mount('trip', (await fs.receive({ sender: 'node', exchangeKey }))[0])
      return fs.readText('/shared/trip/plan.txt')
    },
    { car: await pack(sender), exchangeKey },
  )
  expect(text).toBe('North')
})

test('a page and Node sync live through a relay of another origin', async () => {
  const relay = await startRelay({ storage: join(site.work, 'relay') })
  onTestFinished(() => relay.close())
  const [url, token] = [`${relay.url}/notes`, relay.adminToken]
  const onNode = await Replica.create({ remotes: [remote(url, { token })] })
  onTestFinished(() => onNode.pause())
  await onNode.sync()
  // Polling is put off, so it is the sockets that carry the news.
  const live = { pollInterval: 3_600_000 }
  onNode.start(live)

  const page = await site.tab()
  await page.evaluate(
    async ({ url, token, key, live }) => {
      const store = await sdk.openStore('live')
      kept.replica = await sdk.Replica.clone({ ...store, key, remotes: [sdk.remote(url, { token })] })
      kept.replica.start(live)
      await sdk.writePrivately(kept.replica.fs, 'Chromium')
    },
    { url, token, key: onNode.fs.key, live },
  )
  await expect.poll(() => onNode.fs.readText('/private/both.txt'), PATIENCE).toBe('From Chromium')
  await onNode.fs.write('/private/both.txt', 'From Node')
  await expect
    .poll(() => page.evaluate(() => kept.replica.fs.readText('/private/both.txt')), PATIENCE)
    .toBe('From Node')
  await page.evaluate(() => kept.replica.pause())
})
