import { once } from 'node:events'
import { createServer, type RequestListener } from 'node:http'
import type { AddressInfo } from 'node:net'
import { remote, Replica, type Route } from 'wnfs-sdk/sync'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocketServer } from 'ws'
import { CONTENT_TYPE } from '../../../src/sync/protocol/messages.ts'
import { noise, statusWhere, TestHost } from '../helpers.ts'

async function serve(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => {
    server.closeAllConnections()
    server.close()
  })
  return { server, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/notes` }
}

/** The least that mounts a host, with a log of what a proxy would see. */
async function serveHost() {
  const { host } = new TestHost()
  const log: { url?: string; authorization?: string; greeting?: string }[] = []
  const { server, url } = await serve(async (request, response) => {
    log.push({ url: request.url, authorization: request.headers.authorization })
    const answer = await host.request(request.url!.split('/').at(-1) as Route, request)
    response.setHeader('content-type', CONTENT_TYPE)
    for await (const chunk of answer) response.write(chunk)
    response.end()
  })
  new WebSocketServer({ server }).on('connection', (socket, request) => {
    socket.once('message', (greeting: Buffer) => {
      log.push({ url: request.url, greeting: greeting.toString() })
      socket.on(
        'close',
        host.listen({ onHeads: (heads) => socket.send(JSON.stringify({ heads })), onClose() {} }),
      )
    })
  })
  return { url, log }
}

const syncWith = async (...args: Parameters<typeof remote>) =>
  (await Replica.create({ remotes: [remote(...args)] })).sync()

test('replicas sync over HTTP and hear over a WebSocket, with the token in no URL', async () => {
  const { url, log } = await serveHost()
  const a = await Replica.create({ remotes: [remote(url, { token: '\ufeffsecret\r\n' })] })
  await a.sync()
  const b = await Replica.clone({ remotes: [remote(url, { token: async () => 'secret' })], key: a.fs.key })
  b.start({ pollInterval: Infinity })
  await vi.waitFor(
    () => expect(log).toContainEqual({ url: '/notes/v1/live', greeting: '{"token":"secret"}' }),
    30_000,
  )
  const large = noise(3_000_000)
  await a.fs.write('/private/large', large)
  expect((await a.sync()).requests).toBe(2)
  await statusWhere(b, () => b.fs.root.equals(a.fs.root))
  await b.pause()
  expect(Buffer.compare(await b.fs.read('/private/large'), large)).toBe(0)
  const requests = log.filter(({ greeting }) => !greeting)
  expect(new Set(requests.map((request) => `${request.url} ${request.authorization}`))).toEqual(
    new Set(['negotiate', 'pull', 'push'].map((route) => `/notes/v1/${route} Bearer secret`)),
  )
})

describe('a URL', () => {
  test.each([
    ' https://relay.example/notes/\r\n',
    '\ufeffHTTPS://Relay.Example:443/notes',
    '"https://relay.example/notes"',
    new URL('https://relay.example/notes//'),
  ])('has one spelling: %j', (url) => expect(remote(url).name).toBe('https://relay.example/notes'))

  test.each([
    ['relay.example/notes', 'does not start with http'],
    ['ftp://relay.example/notes', 'does not start with http'],
    ['https://', 'is not a URL'],
    ['https://relay.example/', 'names no file system'],
    ['https://me:secret@relay.example/notes', 'A token is given apart'],
    ['https://relay.example/notes?token=secret', 'A token is given apart'],
    [`https://relay.example/${' '.repeat(3000)}secret`, 'longer than'],
  ])('is refused without being repeated: %#', (url, message) => {
    expect(() => remote(url)).toThrow(message)
    expect(() => remote(url)).not.toThrow('secret')
  })
})

test('a token that would break out of its header is refused without being repeated', () => {
  const make = () => remote('https://relay.example/notes', { token: 'secret\r\nx-other: 1' })
  expect(make).toThrow('one line')
  expect(make).not.toThrow('secret')
})

test.each<[number, string, string, string]>([
  [401, '{"code":"UNAUTHORIZED","message":"The token is revoked"}', 'UNAUTHORIZED', 'The token is revoked'],
  [403, '', 'FORBIDDEN', 'status 403'],
  [404, '<html>Not here</html>', 'NOT_FOUND', 'status 404'],
  [413, 'null', 'LIMIT_EXCEEDED', 'status 413'],
  [429, '{"message":"Slow\\u001b[2J down"}', 'RATE_LIMITED', 'Slow\\u001b[2J down'],
  [400, '{"code":"UNSUPPORTED_VERSION","message":"Version 2 only"}', 'UNSUPPORTED_VERSION', 'Version 2 only'],
  [507, '{"code":"STORE_FULL","message":"No space"}', 'UNREACHABLE', 'No space'],
  [502, 'x'.repeat(100_000), 'UNREACHABLE', 'status 502'],
  [200, '<html>Sign in to this network</html>', 'INVALID_DATA', 'not as a relay does'],
])('status %i is a clear error', async (status, body, code, message) => {
  const { url } = await serve((_, response) => response.writeHead(status).end(body))
  await expect(syncWith(url)).rejects.toMatchObject({ code, message: expect.stringContaining(message) })
})

test('a redirect is not followed', async () => {
  const target = await serveHost()
  const { url } = await serve((_, response) =>
    response.writeHead(307, { location: `${target.url}/v1/negotiate` }).end(),
  )
  await expect(syncWith(url, { token: 'secret' })).rejects.toMatchObject({
    message: expect.stringContaining('redirect'),
  })
  expect(target.log).toEqual([])
})

test.each<[string, RequestListener]>([
  ['before its answer', () => {}],
  [
    'within its answer',
    (_, response) => response.writeHead(200, { 'content-type': CONTENT_TYPE }).write(Uint8Array.of(1)),
  ],
])('a relay that falls silent %s times out', async (_, listener) => {
  const { url } = await serve(listener)
  const message = expect.stringContaining('did not answer for 0.1 s')
  await expect(syncWith(url, { timeout: 100 })).rejects.toMatchObject({ code: 'UNREACHABLE', message })
})

test('a broken connection names the remote and the cause', async () => {
  const { url } = await serve((request) => request.socket.destroy())
  await expect(syncWith(url)).rejects.toMatchObject({
    code: 'UNREACHABLE',
    message: expect.stringMatching(/127\.0\.0\.1:\d+\/notes" failed: (other side closed|.*ECONNRESET)/),
  })
})

test('live mode waits as long as Retry-After says', async () => {
  const fetch = vi.fn(async () => new Response('', { status: 429, headers: { 'retry-after': '20' } }))
  const replica = await Replica.create({
    remotes: [{ ...remote('https://relay.example/notes', { fetch }), listen: undefined }],
  })
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  replica.start()
  await statusWhere(replica, ({ remotes }) => remotes[0].error)
  await vi.advanceTimersByTimeAsync(20_000)
  expect(fetch).toHaveBeenCalledTimes(1)
  await vi.advanceTimersByTimeAsync(250)
  await statusWhere(replica, ({ counters }) => counters.requests === 2)
  await replica.pause()
})

test('an answer that stalls times out even if fetch ignores the signal', async () => {
  const fetch = () =>
    Promise.resolve(new Response(new ReadableStream(), { headers: { 'content-type': CONTENT_TYPE } }))
  const replica = await Replica.create({
    remotes: [remote('http://127.0.0.1/notes', { fetch, timeout: 20 })],
  })
  await expect(replica.sync()).rejects.toMatchObject({ code: 'UNREACHABLE' })
})
