import { expect, test } from 'vitest'
import { openStore } from 'wnfs-sdk/browser'
import { useSite } from './site.ts'

const site = useSite()

test('the block store passes the conformance suite', async () => {
  const page = await site.tab()
  const passed = await page.evaluate(() =>
    sdk.checkBlockstore(async () => (await sdk.openStore(crypto.randomUUID())).blockstore),
  )
  expect(passed).toContain('carries a file system through a merge and a reopening')
})

test('IPFS tools share the blocks, and can delete only their own', async () => {
  const page = await site.tab()
  const outcome = await page.evaluate(async () => {
    await sdk.checkBlockstore(async () => (await sdk.openStore(crypto.randomUUID())).ipfsBlockstore)
    const store = await sdk.openStore('shared')
    const { ipfsBlockstore } = store
    const [fs, other] = [await sdk.FileSystem.create(store), await sdk.FileSystem.create()]
    await fs.write('/public/a', 'a')
    await ipfsBlockstore.put(other.root, (await other.blockstore.get(other.root)) as Uint8Array)
    await ipfsBlockstore.put(fs.root, ipfsBlockstore.get(fs.root))
    const wasShared = await store.blockstore.has(other.root)
    for await (const { cid } of ipfsBlockstore.getAll()) await ipfsBlockstore.delete(cid)
    const error = await Promise.resolve(ipfsBlockstore.get(other.root).next()).catch(
      ({ name }: Error) => name,
    )
    return [wasShared, error, (await sdk.verify(store.blockstore, fs.root)).ok]
  })
  expect(outcome).toEqual([true, 'NotFoundError', true])
})

test('files, head and state survive a reload and a restart of the browser', async () => {
  const page = await site.tab()
  const { key, root } = await page.evaluate(async () => {
    const store = await sdk.openStore('durable')
    const fs = await sdk.FileSystem.create(store)
    await fs.write('/private/diary.txt', 'Dear diary')
    await fs.write('/public/a.txt', new File(['from a File'], 'a.txt'))
    await store.state.set('', Uint8Array.of(1, 2))
    await store.state.set('removed', Uint8Array.of(3))
    await store.state.set('removed', undefined)
    return { key: fs.key, root: fs.root.toString() }
  })
  const readBack = async (key: string): Promise<unknown[]> => {
    const store = await sdk.openStore('durable', { create: false })
    const fs = await sdk.FileSystem.open({ ...store, key })
    const texts = [await fs.readText('/private/diary.txt'), await fs.readText('/public/a.txt')]
    return [fs.root.toString(), ...texts, String(await store.state.get('')), await store.state.get('removed')]
  }
  const expected = [root, 'Dear diary', 'from a File', '1,2', undefined]

  await page.reload()
  expect(await page.evaluate(readBack, key)).toEqual(expected)
  await site.restartBrowser()
  expect(await (await site.tab()).evaluate(readBack, key)).toEqual(expected)
})

test('a write is one strict transaction over blocks and head', async () => {
  const page = await site.tab()
  const writes = await page.evaluate(async () => {
    const fs = await sdk.FileSystem.create(await sdk.openStore('joint'))
    const seen: string[] = []
    IDBDatabase.prototype.transaction = new Proxy(Reflect.get(IDBDatabase.prototype, 'transaction'), {
      apply(begin, database, args) {
        const transaction: IDBTransaction = Reflect.apply(begin, database, args)
        const { mode, durability, objectStoreNames } = transaction
        if (mode === 'readwrite') seen.push(`${durability} ${[...objectStoreNames].join()}`)
        return transaction
      },
    })
    await fs.write('/private/a/b.txt', 'text')
    return seen
  })
  expect(writes).toEqual(['strict blocks,head'])
})

test('a large commit is handed to IndexedDB a little at a time', async () => {
  const page = await site.tab()
  const bytesInEachTurn = await page.evaluate(async () => {
    const fs = await sdk.FileSystem.create(await sdk.openStore('spread'))
    const turns: number[] = []
    let bytes = 0
    IDBObjectStore.prototype.put = new Proxy(Reflect.get(IDBObjectStore.prototype, 'put'), {
      apply(put, table, args) {
        if (bytes === 0) queueMicrotask(() => (turns.push(bytes), (bytes = 0)))
        bytes += args[0].length
        return Reflect.apply(put, table, args)
      },
    })
    await fs.write('/private/large', sdk.noise(4_000_000))
    return turns
  })
  expect(bytesInEachTurn.reduce((total, bytes) => total + bytes)).toBeGreaterThan(4_000_000)
  expect(Math.max(...bytesInEachTurn)).toBeLessThan(1_000_000)
})

test('a swap that loses or fails stores nothing, and a view is stored without its buffer', async () => {
  const page = await site.tab()
  const outcome = await page.evaluate(async () => {
    const { head, blockstore } = await sdk.openStore('swap')
    const [a, b] = [(await sdk.FileSystem.create()).root, (await sdk.FileSystem.create()).root]
    const block = { cid: b, bytes: new Uint8Array(1000).subarray(10, 20) }
    // After it the swap waits a turn, so the failure comes when part of the batch is in.
    const large = { cid: b, bytes: new Uint8Array(1_000_000) }
    const unstorable = { cid: a, bytes: null as never }
    return {
      lost: [
        await head.swap(a, b, [block]),
        await head.swap(undefined, a, []),
        await head.swap(undefined, b, [block]),
      ],
      failed: await sdk.failure(() => head.swap(a, b, [large, unstorable])),
      untouched: [await blockstore.has(b), a.equals(await head.get())],
      won: [await head.swap(a, b, [block]), (await blockstore.get(b)).buffer.byteLength],
      missing: await blockstore.delete(b).then(() => sdk.failure(() => blockstore.get(b))),
    }
  })
  expect(outcome).toEqual({
    lost: [false, true, false],
    failed: expect.stringMatching(/^STORE_FAILED/),
    untouched: [false, true],
    won: [true, 10],
    missing: expect.stringMatching(/^MISSING_BLOCK: Block bafy/),
  })
})

test('what is not a store of this version is refused and left alone', async () => {
  const page = await site.tab()
  const outcome = await page.evaluate(async () => {
    ;(await sdk.settled(indexedDB.open('wnfs-sdk/later', 2))).close()
    ;(await sdk.settled(indexedDB.open('wnfs-sdk/foreign', 1))).close()
    return {
      later: await sdk.failure(() => sdk.openStore('later')),
      foreign: await sdk.failure(() => sdk.openStore('foreign')),
      absent: await sdk.failure(() => sdk.openStore('absent', { create: false })),
      unnamed: await sdk.failure(() => sdk.openStore(undefined as never)),
      left: (await indexedDB.databases())
        .map(({ name, version }) => `${name} ${version}`)
        .filter((each) => /later|foreign|absent/.test(each))
        .sort(),
    }
  })
  expect(outcome).toEqual({
    later: expect.stringMatching(/^UNSUPPORTED_VERSION: The store "later" was written by a later release/),
    foreign: 'INVALID_DATA: The IndexedDB database "wnfs-sdk/foreign" is not a store',
    absent: 'NOT_FOUND: There is no store named "absent"',
    unnamed: expect.stringMatching(/^INVALID_ARGUMENT: A store needs a name/),
    left: ['wnfs-sdk/foreign 1', 'wnfs-sdk/later 2'],
  })
})

test('close lets a begun write finish, and every call after it is CLOSED', async () => {
  const page = await site.tab()
  const { failures, value } = await page.evaluate(async () => {
    const store = await sdk.openStore('closing')
    const fs = await sdk.FileSystem.create(store)
    const begun = store.state.set('last', Uint8Array.of(7))
    await Promise.all([store.close(), store.close(), begun])
    const calls = [
      () => fs.write('/public/a', 'a'),
      () => store.blockstore.get(fs.root),
      () => store.state.get('last'),
      () => store.head.watch!(() => {}),
    ]
    const { state } = await sdk.openStore('closing')
    return { failures: await Promise.all(calls.map(sdk.failure)), value: String(await state.get('last')) }
  })
  expect(failures).toEqual(Array(4).fill(expect.stringContaining('CLOSED: The store "closing" is closed')))
  expect(value).toBe('7')
})

test('a store that another tab deletes, or the browser clears, says so', async () => {
  const [page, other] = [await site.tab(), await site.tab()]
  const create = async (name: string): Promise<void> => {
    kept.fs = await sdk.FileSystem.create(await sdk.openStore(name))
  }
  const write = (): Promise<string> => page.evaluate(() => sdk.failure(() => kept.fs.write('/public/a', 'a')))

  await page.evaluate(create, 'deleted')
  await other.evaluate(() => sdk.settled(indexedDB.deleteDatabase('wnfs-sdk/deleted')))
  expect(await write()).toMatch(/^CLOSED: .* a page deleted or upgraded it/)

  await page.evaluate(create, 'cleared')
  const devtools = await page.context().newCDPSession(page)
  await devtools.send('Storage.clearDataForOrigin', {
    origin: new URL(page.url()).origin,
    storageTypes: 'indexeddb',
  })
  await expect.poll(write, { timeout: 30_000 }).toMatch(/^CLOSED: .* closed by the browser/)
})

test('where IndexedDB is absent or forbidden, the error says which', async () => {
  await expect(openStore('notes')).rejects.toMatchObject({
    code: 'STORE_FAILED',
    message: expect.stringMatching(/no IndexedDB here.*wnfs-sdk\/node/),
  })

  const page = await site.tab()
  await page.setContent('<iframe sandbox="allow-scripts" src="/"></iframe>')
  expect(await page.frames()[1].evaluate(() => sdk.failure(() => sdk.openStore('notes')))).toMatch(
    /^STORE_FAILED: This page may not use IndexedDB/,
  )
})
