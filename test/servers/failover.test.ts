import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { verify } from 'wnfs-sdk'
import { issueToken, type RelayOptions } from 'wnfs-sdk/relay'
import { type Remote, remote, Replica } from 'wnfs-sdk/sync'
import { toLink } from '../../src/blocks/link.ts'
import { Caller } from '../relay/helpers.ts'
import { newStorage } from './helpers.ts'

const CLIENTS = 20
const WRITES = 4
const adminToken = 'shared'

const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url))
const program = pathOf('../../node_modules/.cache/wnfs-sdk/relay-process.mjs')

beforeAll(async () => {
  await build({
    entryPoints: [pathOf('relay-process.ts')],
    outfile: program,
    bundle: true,
    platform: 'node',
    format: 'esm',
    packages: 'external',
    conditions: ['wnfs-source'],
  })
})

async function forkRelay(options: RelayOptions): Promise<{ url: string; child: ChildProcess }> {
  const child = fork(program, { execArgv: [] })
  onTestFinished(() => void child.kill('SIGKILL'))
  child.send(options)
  const [url] = await once(child, 'message')
  return { url, child }
}

/** As behind a load balancer: after a request fails, the next one goes to the other relay. */
function balanced(relays: Remote[], first: number, onPush: (relay: number) => void): Remote {
  let current = first
  return {
    name: 'balancer',
    async request(route, body, options) {
      try {
        const answer = relays[current].request(route, body, options)
        if (route === 'push') onPush(current)
        return await answer
      } catch (error) {
        current = (current + 1) % relays.length
        throw error
      }
    },
  }
}

test('20 clients write through two relays while one is killed, and end on one root with every acknowledged write', async () => {
  const options = { storage: await newStorage(), adminToken }
  const [doomed, survivor] = await Promise.all([forkRelay(options), forkRelay(options)])
  const { token } = await issueToken(`${doomed.url}/notes`, { adminToken, access: 'write' })
  const relays = [doomed, survivor].map(({ url }) => remote(`${url}/notes`, { token }))
  const origin = await Replica.create({ remotes: [relays[0]], deletes: 'apply' })
  await origin.sync()
  const { key } = origin.fs

  const acknowledged: string[] = []
  const failures: string[] = []
  const killed = once(doomed.child, 'exit')
  const onPush = (relay: number): void => {
    if (relay === 0 && acknowledged.length >= CLIENTS) doomed.child.kill('SIGKILL')
  }
  const clients = await Promise.all(
    Array.from({ length: CLIENTS }, (_, index) =>
      Replica.clone({ remotes: [balanced(relays, index % 2, onPush)], key }),
    ),
  )
  const sync = async (client: Replica): Promise<unknown> =>
    client.sync().catch((error: { code: string }) => {
      failures.push(error.code)
      return client.sync().catch(() => client.sync())
    })

  await Promise.all(
    clients.map(async (client, index) => {
      for (let write = 0; write < WRITES; write++) {
        const path = `/${index % 5 === 0 ? 'private' : 'public'}/${index}-${write}`
        await client.fs.write(path, path)
        await sync(client)
        acknowledged.push(path)
      }
    }),
  )
  expect(await killed).toEqual([null, 'SIGKILL'])
  expect(new Set(failures)).toEqual(new Set(['UNREACHABLE']))
  expect(acknowledged).toHaveLength(CLIENTS * WRITES)

  // Before any client could send a lost write again, and through a relay with nothing in its caches.
  const witness = new Caller({ ...(await forkRelay(options)), adminToken }, 'notes', token)
  const { fs } = await witness.clone(key)
  expect(await Promise.all(acknowledged.map((path) => fs.readText(path)))).toEqual(acknowledged)
  expect(await verify(fs.blockstore, fs.root)).toMatchObject({ ok: true })

  for (const client of clients) await sync(client)
  expect(clients.map((client) => client.fs.root.toString())).toEqual(Array(CLIENTS).fill(fs.root.toString()))
  expect(await witness.heads()).toEqual([toLink(fs.root)])
}, 600_000)
