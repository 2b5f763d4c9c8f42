import fc from 'fast-check'
import { FileSystem, WnfsError } from 'wnfs-sdk'
import { Replica, type Route } from 'wnfs-sdk/sync'
import { describe, expect, test } from 'vitest'
import { concat } from '../../../src/blocks/bytes.ts'
import { encodeCbor } from '../../../src/blocks/cbor.ts'
import { linkFor, RAW, toCid, toLink } from '../../../src/blocks/link.ts'
import { BloomFilter } from '../../../src/history/bloom.ts'
import type { Codec } from '../../../src/sync/protocol/message-schema.ts'
import { MESSAGE_LIMITS, messages } from '../../../src/sync/protocol/messages.ts'
import { headsIn } from '../../../src/sync/replica/socket.ts'
import { encodeHeader, MessageReader } from '../../../src/sync/protocol/wire.ts'
import { collect, whole } from '../../../src/testing/sync-transport.ts'
import { blocksOf, expectOneRoot, expectWhole, memoryStore, pair, TestHost } from '../helpers.ts'

const anything: Codec<unknown> = { write: (value) => value, read: (value) => value }
const ask = async (host: TestHost, route: Route, bytes: Uint8Array) =>
  collect(await host.host.request(route, whole(bytes)))

const edits = fc.array(
  fc.record({ at: fc.nat(), remove: fc.nat(2), insert: fc.uint8Array({ maxLength: 2 }) }),
  {
    minLength: 1,
    maxLength: 3,
  },
)

function mutate(
  bytes: Uint8Array,
  changes: { at: number; remove: number; insert: Uint8Array }[],
): Uint8Array {
  return changes.reduce((current: Uint8Array, { at, remove, insert }) => {
    const place = at % current.length
    // Most edits keep the length, or they would never get past the framing.
    const removed = remove === 0 ? 1 - insert.length / 2 : insert.length
    return concat([current.subarray(0, place), insert, current.subarray(place + Math.floor(removed))])
  }, bytes)
}

const orWnfsError = (error: unknown) => expect(error).toBeInstanceOf(WnfsError)

test('the framing is a version, a length and DAG-CBOR', () => {
  const bytes = encodeHeader(messages.negotiateRequest, { have: [], offer: [], lazy: false })
  expect(Buffer.from(bytes).toString('hex')).toBe('0100000014a3646861766580646c617a79f4656f6666657280')
})

test('a message reads the same a byte at a time, and unknown fields are ignored', async () => {
  const { root } = await FileSystem.create()
  const bytes = encodeHeader(anything, { have: [root], offer: [], lazy: true, later: 1 })
  async function* trickle() {
    for (const byte of bytes) yield* [new Uint8Array(), Uint8Array.of(byte)]
  }
  const read = await new MessageReader(trickle()).header(messages.negotiateRequest)
  expect(read).toEqual({ have: [toLink(root)], offer: [], lazy: true })
})

describe('a host refuses', async () => {
  const { root } = await FileSystem.create()
  const header = (value: unknown) => encodeHeader(anything, value)
  const pull = (fields: object) => header({ blocks: [], trees: [], lazy: false, ...fields })
  const nested = concat([Uint8Array.of(1, 0, 1, 0, 0), new Uint8Array(65_536).fill(0x81)])
  test.each<[string, Uint8Array, string, string]>([
    ['another version', Uint8Array.of(2, 0, 0, 0, 0), 'UNSUPPORTED_VERSION', 'version 2'],
    ['an empty body', new Uint8Array(), 'INVALID_DATA', 'ends before'],
    ['a huge header, unread', Uint8Array.of(1, 255, 255, 255, 255), 'LIMIT_EXCEEDED', 'header'],
    ['endless nesting', nested, 'INVALID_DATA', 'malformed'],
    ['bytes after the header', concat([pull({}), encodeCbor(1)]), 'INVALID_DATA', 'goes on'],
    [
      'an unknown role',
      pull({ trees: [{ role: '__proto__', link: root }] }),
      'INVALID_DATA',
      'role is unknown',
    ],
    ['an empty filter', pull({ filter: { bits: new Uint8Array(), hashes: 1 } }), 'INVALID_DATA', 'filter'],
    [
      'a costly filter',
      pull({ filter: { bits: new Uint8Array(8), hashes: 1e9 } }),
      'LIMIT_EXCEEDED',
      'hashes',
    ],
    [
      'too long a list',
      pull({ blocks: Array(MESSAGE_LIMITS.links + 1).fill(0) }),
      'LIMIT_EXCEEDED',
      'blocks',
    ],
  ])('%s', async (_, bytes, code, message) => {
    await expect(ask(new TestHost(), 'pull', bytes)).rejects.toMatchObject({
      code,
      message: expect.stringContaining(message),
    })
  })
})

test('a damaged request gets an answer or a WnfsError, and never leaves a broken head', async () => {
  const { host, a } = await pair()
  const before = {
    blocks: new Map(host.storage.blocks),
    marks: [...host.storage.marks],
    add: toLink(a.fs.root),
  }
  const filter = BloomFilter.sizedFor(4)
  const pull = {
    blocks: [before.add],
    trees: [{ role: 'root' as const, link: before.add }],
    filter,
    lazy: false,
  }
  const requests: [Route, Uint8Array][] = [['pull', encodeHeader(messages.pullRequest, pull)]]
  host.through = async (route, body, next) => {
    const bytes = await collect(body)
    requests.push([route, bytes])
    return next(whole(bytes))
  }
  await a.fs.write('/private/a', 'a')
  await a.fs.write('/public/a', 'a')
  await a.sync()
  const needed = (await blocksOf(a.fs)).map(({ link }) => link)

  const property = fc.asyncProperty(fc.constantFrom(...requests), edits, async ([route, bytes], changes) => {
    const fresh = new TestHost()
    for (const [link, block] of before.blocks) fresh.storage.blocks.set(link, block)
    await fresh.storage.commit({ ...before, drop: [] })
    await ask(fresh, route, mutate(bytes, changes)).catch(orWnfsError)
    const heads = await fresh.storage.heads()
    if (heads[0] !== before.add) expect(await fresh.storage.has(needed)).not.toContain(false)
    expect(heads).toHaveLength(1)
  })
  await fc.assert(property, { seed: 1, numRuns: 150 })
})

test('a damaged answer fails with a WnfsError or does no harm, and the next sync is right', async () => {
  const { host, a, key } = await pair()
  const start = await blocksOf(a.fs)
  const { root } = a.fs
  await a.fs.write('/private/a', 'a')
  await a.fs.write('/public/a', 'a')
  await a.sync()

  const property = fc.asyncProperty(fc.constantFrom('negotiate', 'pull'), edits, async (damaged, changes) => {
    const { blockstore, state } = memoryStore()
    for (const { link, bytes } of start) blockstore.put(toCid(link), bytes)
    const b = await Replica.open({ blockstore, state, root, key, remotes: [host] })
    host.through = async (route, body, next) => {
      const bytes = await collect(await next(body))
      if (route === damaged) host.through = undefined
      return whole(route === damaged ? mutate(bytes, changes) : bytes)
    }
    await b.sync().catch(orWnfsError)
    await expectWhole(b.fs)
    await b.sync()
    expectOneRoot(a, b)
  })
  await fc.assert(property, { seed: 1, numRuns: 25 })
})

test('a notice is a list of heads or nothing', () => {
  expect(headsIn('{"heads":["a"],"later":1}')).toEqual(['a'])
  const notices = fc.oneof(
    fc.string(),
    fc.json(),
    fc.jsonValue().map((heads) => JSON.stringify({ heads })),
    fc.uint8Array(),
  )
  const property = fc.property(
    notices,
    (data) => headsIn(data)?.every((head) => typeof head === 'string') ?? true,
  )
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test('a block that was not asked for is not stored', async () => {
  const store = memoryStore()
  const { host, a, b } = await pair({}, store)
  const unasked = { blocks: [toLink(b.fs.root)], trees: [], filter: undefined, lazy: false }
  await a.fs.write('/public/a', 'a')
  await a.sync()
  host.through = (route, body, next) =>
    next(route === 'pull' ? whole(encodeHeader(messages.pullRequest, unasked)) : body)
  await expect(b.sync()).rejects.toMatchObject({ message: expect.stringContaining('was sent unasked') })
})

test('many patches on one large block cost a bounded amount of reading', async () => {
  const host = new TestHost()
  const bytes = new Uint8Array(2 ** 21)
  const base = linkFor(RAW, bytes)
  await host.storage.put([{ link: base, bytes }])
  const patches = Array.from({ length: 200 }, () => ({ forest: base, base, pairs: [] }))
  await ask(host, 'push', encodeHeader(messages.pushRequest, { head: base, patches })).catch(orWnfsError)
  expect(host.storage.lookups * bytes.length).toBeLessThan(2 ** 27)
})
