import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, inject, onTestFinished, test, vi } from 'vitest'
import { type Relay, revokeToken, type ScaleOutStorage, startRelay } from 'wnfs-sdk/relay'
import { showLink } from '../../src/blocks/link.ts'
import { openBucket } from '../../src/relay/storage/bucket.ts'
import { openScaleOut } from '../../src/relay/storage/scale-out.ts'
import { acceptanceSuite, noise } from '../relay/acceptance.ts'
import { Caller, PATIENCE, rawBlock, snapshotWith, temporaryFolder, testRelay } from '../relay/helpers.ts'
import { newStorage, sql } from './helpers.ts'

acceptanceSuite({ newStorage, open: (storage) => openScaleOut(storage, console.error) })

const adminToken = 'shared'
const ignore = (): void => {}

/** Lists the methods of the requests that reach S3 from now on. */
function watchS3({ s3 }: ScaleOutStorage): () => string[] {
  const spy = vi.spyOn(globalThis, 'fetch')
  onTestFinished(() => spy.mockRestore())
  return () =>
    spy.mock.calls.flatMap(([input]) =>
      input instanceof Request && input.url.startsWith(s3.url) ? input.method : [],
    )
}

/** As if PostgreSQL had gone away, for one database. Returns the function that brings it back. */
async function takeDown({ postgres }: ScaleOutStorage): Promise<() => Promise<unknown>> {
  const [server, database] = [inject('servers').postgres, new URL(postgres).pathname.slice(1)]
  await sql(server, `ALTER DATABASE ${database} ALLOW_CONNECTIONS false`)
  await sql(server, 'SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = $1', [
    database,
  ])
  return () => sql(server, `ALTER DATABASE ${database} ALLOW_CONNECTIONS true`)
}

const health = async ({ url }: Relay): Promise<number> => (await fetch(`${url}/health`)).status

describe('several relays', () => {
  test('they can start together on an empty database', async () => {
    const storage = await newStorage()
    const relays = await Promise.all(Array.from({ length: 6 }, () => testRelay({ storage })))
    expect(await Promise.all(relays.map(health))).toEqual(Array(6).fill(200))
    expect(await sql(storage.postgres, 'SELECT version FROM wnfs_relay')).toEqual([{ version: 1 }])
  })

  test('tokens, heads, blocks and revocations pass from one to another', async () => {
    const storage = await newStorage()
    const [a, b] = [await testRelay({ storage, adminToken }), await testRelay({ storage, adminToken })]
    const atA = await Caller.issued(a, 'notes', 'write')
    const atB = new Caller(b, 'notes', atA.token)
    const socket = await atB.listen()
    const snapshot = await snapshotWith({ a: 'through A' })
    expect(await atB.has(snapshot.blocks)).not.toContain(true)
    await atA.push(snapshot)
    await expect.poll(() => socket.heard, PATIENCE).toEqual([[], [showLink(snapshot.head)]])
    expect(await (await atB.clone()).fs.readText('/public/a')).toBe('through A')

    const stored = JSON.stringify(await sql(storage.postgres, 'SELECT * FROM wnfs_tokens'))
    expect([stored.includes(atA.id), stored.includes(atA.token.slice(-20))]).toEqual([true, false])
    await revokeToken(atA.url, atA.id, { adminToken })
    await expect(atB.heads()).rejects.toMatchObject({ status: 401 })
    expect((await socket.closed).code).toBe(4401)
  })

  test('they can take the same blocks at once, in opposite orders', async () => {
    const storage = await newStorage()
    const blocks = Array.from({ length: 3000 }, (_, index) => rawBlock(`${index}`))
    const backends = [await openScaleOut(storage, ignore), await openScaleOut(storage, ignore)]
    for (const backend of backends) onTestFinished(() => backend.close())
    const [a, b] = backends.map((backend) => backend.fileSystem('notes'))
    await Promise.all([a.put(blocks), b.put(blocks.toReversed())])
    expect(await new Caller(await testRelay({ storage }), 'notes').pull(blocks)).toEqual(blocks)
  })
})

describe('packs', () => {
  test('a push of a thousand files is one object, and a cold relay reads it in a few requests', async () => {
    const storage = await newStorage()
    const [a, b] = [await testRelay({ storage }), await testRelay({ storage })]
    const replica = await new Caller(a, 'notes').create()
    await replica.fs.transaction(async (tx) => {
      for (let file = 0; file < 1000; file++)
        await tx.write(`/public/${file % 30}/${file}`, noise(500, `${file}`))
    })
    const methods = watchS3(storage)
    await replica.sync()
    expect(methods()).toEqual(['PUT'])

    const { fs } = await new Caller(b, 'notes').clone()
    expect(await fs.read('/public/9/999')).toEqual(noise(500, '999'))
    expect(methods().length).toBeGreaterThan(1)
    expect(methods().length).toBeLessThan(20)
  })

  test('a damaged pack is a failure of the storage, and is not passed on', async () => {
    const storage = await newStorage()
    const snapshot = await snapshotWith({ a: 'text' })
    await new Caller(await testRelay({ storage }), 'notes').push(snapshot)
    const [{ pack }] = await sql(storage.postgres, 'SELECT pack FROM wnfs_blocks')
    await (await openBucket(storage.s3)).put(`v1/notes/${String(pack)}.car`, new Uint8Array(10_000))

    const failures: unknown[] = []
    const caller = new Caller(await testRelay({ storage, onError: (error) => failures.push(error) }), 'notes')
    await expect(caller.pull(snapshot.blocks)).rejects.toThrow()
    expect(String(failures[0])).toContain(`is damaged in the pack ${String(pack)}`)
  })
})

describe('outages', () => {
  test('without PostgreSQL it refuses and is unhealthy, and afterwards it carries on', async () => {
    const storage = await newStorage()
    const relay = await testRelay({ storage, onError: ignore })
    const caller = new Caller(relay, 'notes')
    const snapshot = await snapshotWith({ a: 'text' })
    const bringBack = await takeDown(storage)
    await expect(caller.push(snapshot)).rejects.toMatchObject({
      status: 503,
      code: 'STORE_FAILED',
      retryAfter: '1',
    })
    expect(await health(relay)).toBe(503)

    await bringBack()
    expect(await health(relay)).toBe(200)
    const socket = await caller.listen()
    await caller.push(snapshot)
    await expect.poll(() => socket.heard, PATIENCE).toEqual([[], [showLink(snapshot.head)]])
  })

  test('what changed while a relay could not hear notices reaches its sockets', async () => {
    const storage = await newStorage()
    const relay = await testRelay({ storage, onError: ignore })
    const reader = await Caller.issued(relay, 'other', 'read')
    const [socket, revokedSocket] = [await new Caller(relay, 'notes').listen(), await reader.listen()]
    const { link } = rawBlock('head')
    await sql(storage.postgres, `INSERT INTO wnfs_heads VALUES ('notes', $1)`, [
      [Buffer.from(link, 'latin1')],
    ])
    await sql(storage.postgres, 'DELETE FROM wnfs_tokens')
    await sql(
      storage.postgres,
      `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%'`,
    )
    await expect.poll(() => socket.heard, PATIENCE).toEqual([[], [showLink(link)]])
    expect((await revokedSocket.closed).code).toBe(4401)
  })

  test('a push that S3 fails is tried again, and moves no head unless it is stored', async () => {
    const storage = await newStorage()
    const caller = new Caller(await testRelay({ storage, onError: ignore }), 'notes')
    const snapshot = await snapshotWith({ a: 'text' })
    let failuresLeft = Infinity
    const realFetch = fetch
    const spy = vi.spyOn(globalThis, 'fetch').mockImplementation(async (input, init) => {
      const isFailing = input instanceof Request && input.method === 'PUT' && failuresLeft-- > 0
      return isFailing ? new Response(null, { status: 503 }) : realFetch(input, init)
    })
    onTestFinished(() => spy.mockRestore())

    await expect(caller.push(snapshot)).rejects.toMatchObject({ status: 503 })
    expect(await caller.heads()).toEqual([])
    expect(await caller.has(snapshot.blocks)).not.toContain(true)
    failuresLeft = 2
    expect(await caller.push(snapshot)).toMatchObject({ accepted: true })
  })
})

describe('refusals at the start', () => {
  test('tables of a later version', async () => {
    const storage = await newStorage()
    await (await startRelay({ storage })).close()
    await sql(storage.postgres, 'UPDATE wnfs_relay SET version = 2')
    await expect(startRelay({ storage })).rejects.toMatchObject({ code: 'UNSUPPORTED_VERSION' })
  })

  test('a wrong S3 key, which leaves nothing half made, and a bucket other than the first', async () => {
    const { postgres, s3 } = await newStorage()
    const start = (change: object): Promise<Relay> =>
      startRelay({ storage: { postgres, s3: { ...s3, ...change } } })
    await expect(start({ secretAccessKey: 'mistyped' })).rejects.toThrow('SignatureDoesNotMatch')
    await (await start({})).close()
    await expect(start({ url: `${s3.url}-other` })).rejects.toThrow('the one this database was set up with')
  })

  test('a password that only the environment or a password file has', async () => {
    const storage = await newStorage()
    const url = new URL(storage.postgres)
    const file = join(temporaryFolder(), 'pgpass')
    writeFileSync(file, `*:*:*:*:${url.password}\n`, { mode: 0o600 })
    const ambient = {
      PGPASSWORD: url.password,
      PGPASSFILE: file,
      PGOPTIONS: '-c default_transaction_read_only=on',
    }
    url.password = ''
    onTestFinished(() => void vi.unstubAllEnvs())
    for (const [name, value] of Object.entries(ambient)) {
      vi.unstubAllEnvs().stubEnv(name, value)
      await expect(startRelay({ storage: { ...storage, postgres: url.href } })).rejects.toThrow(
        'has no password',
      )
    }
    expect(await health(await testRelay({ storage }))).toBe(200)
  })
})
