import { encode } from '@ipld/dag-cbor'
import fc from 'fast-check'
import type { CID } from 'multiformats/cid'
import { expect, test } from 'vitest'
import { Blocks } from '../../../src/blocks/blocks.ts'
import { WnfsError } from '../../../src/blocks/errors.ts'
import { DAG_CBOR, type Link, linkFor, RAW, toCid } from '../../../src/blocks/link.ts'
import { Forest, forestLinks, type ForestPair } from '../../../src/private/forest/forest.ts'
import { defaultSetup } from '../../../src/private/keys/names.ts'
import { damaged } from '../../crypto/seeded.ts'
import { CountingStore, forestOf, pair, pairs, type WireNode } from './forest-samples.ts'

const store = new CountingStore()
const INVALID_DATA = { name: 'WnfsError', code: 'INVALID_DATA' }

function put(bytes: Uint8Array): Link {
  const link = linkFor(DAG_CBOR, bytes)
  store.put(toCid(link), bytes)
  return link
}

function node(slots: Record<number, unknown>): WireNode {
  const mask = Object.keys(slots).reduce((bits, slot) => bits | (1 << Number(slot)), 0)
  return [Uint8Array.of(mask, mask >> 8), Object.values(slots)]
}

const child = (slots: Record<number, unknown>): CID => toCid(put(encode(node(slots))))
const bucket = (...items: ForestPair[]): unknown => items.map(({ name, values }) => [name, values.map(toCid)])
const top = (root: unknown, fields = {}): Uint8Array =>
  encode({ structure: 'hamt', version: '0.1.0', accumulator: defaultSetup(), root, ...fields })
const load = (bytes: Uint8Array): Promise<Forest> => Forest.load(new Blocks(store), put(bytes))

/** Pairs of the root's slot 0, ordered by label, each with a second nibble of its own. */
const zeros = Array.from({ length: 4 }, (_, byte) => pairs(0, 1500).find(({ label }) => label[0] === byte)!)
const leafSlots = Object.fromEntries(zeros.map((item, slot) => [slot, bucket(item)]))
const leaf = child(leafSlots)

test('the samples make a valid forest', async () => {
  const forest = await load(top(node({ 0: leaf }), { version: '0.1.7', unknown: 1 }))
  expect(await forest.get(zeros[2].label)).toEqual(zeros[2].values)
})

test.each<[string, unknown]>([
  ['two parts', [new Uint8Array(2)]],
  ['2 bytes long', [new Uint8Array(3), []]],
  ['one bit for each pointer', [new Uint8Array(2), [leaf]]],
  ['a pointer should be a CID', [Uint8Array.of(3, 0), [leaf]]],
  ['one to three pairs', node({ 0: [] })],
  ['one to three pairs', node({ 0: bucket(...zeros) })],
  ['ordered by label', node({ 0: bucket(zeros[1], zeros[0]) })],
  ['ordered by label', node({ 0: bucket(zeros[1], zeros[1]) })],
  ['belongs elsewhere', node({ 1: bucket(zeros[0]) })],
  ['sorted set', node({ 0: bucket({ ...zeros[0], values: pair(0, 1, 1).values }) })],
  ['sorted set', node({ 0: bucket({ ...zeros[0], values: pair(0, 1, 2).values.toSorted().reverse() }) })],
  ['256 bytes long', node({ 0: bucket({ ...zeros[0], name: new Uint8Array(255) }) })],
  ['DAG-CBOR', node({ 0: toCid(linkFor(RAW, new Uint8Array())) })],
  ['linked once', node({ 0: leaf, 1: leaf })],
  ['more than fits in a bucket', node({ 0: child({}) })],
  ['more than fits in a bucket', node({ 0: child({ 0: bucket(zeros[0]) }) })],
  ['belongs elsewhere', node({ 0: child({ 0: leaf }) })],
])('refused, naming the block: %s (%#)', async (problem, root) => {
  await expect(load(top(root)).then((forest) => forest.get(zeros[0].label))).rejects.toMatchObject({
    ...INVALID_DATA,
    message: expect.stringContaining(problem),
    cid: expect.anything(),
  })
})

test('another version, structure or accumulator is refused', async () => {
  await expect(load(top(node({}), { version: '0.2.0' }))).rejects.toMatchObject({
    code: 'UNSUPPORTED_VERSION',
  })
  for (const fields of [
    { structure: 'list' },
    { accumulator: { ...defaultSetup(), modulus: Uint8Array.of(7) } },
  ]) {
    await expect(load(top(node({}), fields))).rejects.toMatchObject(INVALID_DATA)
  }
})

test('a node that was valid in one place is still refused in another', async () => {
  const blocks = new Blocks(store)
  const [right, wrong] = await Promise.all(
    [0, 1].map((slot) => Forest.load(blocks, put(top(node({ [slot]: leaf }))))),
  )
  expect(await right.get(zeros[0].label)).toEqual(zeros[0].values)
  await expect(wrong.get(new Uint8Array(32).fill(0x10))).rejects.toMatchObject(INVALID_DATA)
  await expect(Forest.union(blocks, [right, wrong])).rejects.toMatchObject(INVALID_DATA)
})

test.each([30, 100])(
  '%i levels of nodes that all link to the whole next level are refused early',
  async (depth) => {
    /** Sixteen different nodes a level, so that no node links to one child twice. */
    function bomb(seed: number): Uint8Array {
      let level = Array.from({ length: 16 }, (_, i) => child({ ...leafSlots, 15: bucket(pair(seed + i, 0)) }))
      for (let i = 0; i < depth; i++) {
        const lower = level
        level = lower.map((_, turn) => child([...lower.slice(turn), ...lower.slice(0, turn)]))
      }
      return top(node(level))
    }
    const blocks = new Blocks(store)
    const [a, b] = await Promise.all([0, 16].map((seed) => Forest.load(blocks, put(bomb(seed)))))
    store.reads = 0
    await expect(Forest.union(blocks, [a, b])).rejects.toMatchObject(INVALID_DATA)
    await expect(a.contains(b)).rejects.toMatchObject(INVALID_DATA)
    await expect(a.overlaps(b)).rejects.toMatchObject(INVALID_DATA)
    expect(store.reads).toBeLessThanOrEqual(2 * 64)
  },
)

test('damaged and arbitrary blocks give a result or a WnfsError', async () => {
  const blocks = new Blocks(store)
  const sound = await forestOf(blocks, [...zeros, ...pairs(0, 3)])
  await blocks.flush()
  const arbitrary = fc.jsonValue({ maxDepth: 4 })
  const children = fc.oneof(
    damaged(store.get(leaf)),
    arbitrary.map((value) => encode(value)),
  )
  const tops = fc.oneof(
    damaged(await blocks.get(sound.link)),
    arbitrary.map((value) => top(value)),
    children.map((bytes) => top(node({ 0: toCid(put(bytes)) }))),
  )
  const outcomes = new Set<string>()
  const property = fc.asyncProperty(tops, async (bytes) => {
    const calls = [
      async () => forestLinks(bytes, put(bytes), true),
      async () => forestLinks(bytes, put(bytes), false),
      async () => (await load(bytes)).get(zeros[0].label),
      async () => (await load(bytes)).insert(zeros),
      async () => (await load(bytes)).contains(sound),
      async () => sound.overlaps(await load(bytes)),
      async () => Forest.union(blocks, [sound, await load(bytes)]),
    ]
    for (const result of await Promise.allSettled(calls.map((call) => call()))) {
      outcomes.add(result.status)
      if (result.status === 'rejected') expect(result.reason).toBeInstanceOf(WnfsError)
    }
  })
  await fc.assert(property, { seed: 1, numRuns: 400 })
  expect(outcomes.size).toBe(2)
})
