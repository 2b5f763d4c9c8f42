import { decode, encode } from '@ipld/dag-cbor'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Blocks } from '../../../src/blocks/blocks.ts'
import { type Link, linkFor, RAW } from '../../../src/blocks/link.ts'
import { MemoryBlockstore } from '../../../src/blocks/store.ts'
import { Forest, forestLinks, type ForestPair } from '../../../src/private/forest/forest.ts'
import { defaultSetup } from '../../../src/private/keys/names.ts'
import { seededBytes } from '../../crypto/seeded.ts'
import { CountingStore, forestOf, pair, pairs, rehashed } from './forest-samples.ts'

const newBlocks = (): Blocks => new Blocks(new MemoryBlockstore())
const otherSetup = (seed: number) => ({ ...defaultSetup(), generator: seededBytes(seed, 256) })

/** Names crowded into two top slots, so that small forests are deep and collide often. */
const crowded = Array.from({ length: 600 }, (_, id) => [pair(id, 0), pair(id, 1)])
  .flat()
  .filter(({ label }) => label[0] < 6 || label[0] > 247)
const contents = fc.shuffledSubarray(crowded)

test('what was inserted is found after a cold load, and nothing else', async () => {
  const blocks = newBlocks()
  const first = await forestOf(blocks, pairs(0, 500))
  const second = await first.insert([pair(7, 1, 2, 1), pair(7, 3), pair(900)])
  await blocks.flush()
  const loaded = await Forest.load(new Blocks(blocks.store), second.link)
  for (const { label, values } of pairs(8, 500)) expect(await loaded.get(label)).toEqual(values)
  for (const { label } of pairs(850, 950)) expect(await loaded.get(label)).toEqual([])
  expect(await loaded.get(pair(7).label)).toEqual(pair(7, 1, 2, 3, 7).values.toSorted())
  expect(await first.get(pair(7).label)).toEqual(pair(7, 7).values)
  expect([Forest.create(blocks).isEmpty, loaded.isEmpty]).toEqual([true, false])
})

test('the link follows from the contents, not from order or batching', async () => {
  const property = fc.asyncProperty(contents, async (items) => {
    const blocks = newBlocks()
    let forest = Forest.create(blocks)
    for (const item of items.toReversed()) forest = await forest.insert([item])
    expect(forest.link).toBe((await forestOf(blocks, items)).link)
    expect(await forest.insert(items)).toBe(forest)
  })
  await fc.assert(property, { seed: 1, numRuns: 30 })
})

test.each([1, 23, 24, 255, 256, 65_536])('a name with %i values is canonical DAG-CBOR', async (count) => {
  const blocks = newBlocks()
  const values = Array.from({ length: count }, (_, i) => linkFor(RAW, Uint8Array.of(i, i >> 8)))
  const bytes = await blocks.get((await forestOf(blocks, [{ ...pair(0), values }])).link)
  expect(Buffer.from(encode(decode(bytes))).equals(bytes)).toBe(true)
})

test('a batch stages just the nodes of the result, and forestLinks reaches them and every value', async () => {
  const store = new CountingStore()
  const blocks = new Blocks(store)
  const empty = Forest.create(blocks)
  await blocks.flush()
  store.writes = 0
  const { link } = await empty.insert(pairs(0, 1000))
  await blocks.flush()

  const nodes = [link]
  const values: Link[] = []
  for (const node of nodes) {
    const links = forestLinks(await blocks.get(node), node, node === link)
    nodes.push(...links.nodes)
    values.push(...links.values)
  }
  expect(nodes.length).toBe(store.writes)
  expect(values.sort()).toEqual(
    pairs(0, 1000)
      .flatMap((item) => item.values)
      .sort(),
  )
})

test('a large batch is stored as it goes', async () => {
  const store = new CountingStore()
  const values = pair(0, ...Array.from({ length: 200 }, (_, i) => i)).values
  await forestOf(
    new Blocks(store),
    pairs(0, 1200).map((item) => ({ ...item, values })),
  )
  expect(store.writes).toBeGreaterThan(0)
})

test('union, contains and overlaps agree with sets', async () => {
  const property = fc.asyncProperty(contents, contents, fc.nat(4), async (left, right, thinning) => {
    const blocks = newBlocks()
    right = right.filter((_, i) => i % 4 ** thinning === 0)
    const [a, b] = [await forestOf(blocks, left), await forestOf(blocks, right)]
    const union = await Forest.union(blocks, [a, b])
    expect(union.link).toBe((await forestOf(blocks, [...left, ...right])).link)

    const sharesLabel = (item: ForestPair): boolean =>
      left.some(({ label }) => label.join() === item.label.join())
    for (const other of [b, await rehashed(blocks, b)]) {
      expect(await union.contains(other)).toBe(true)
      expect(await a.contains(other)).toBe(right.every((item) => left.includes(item)))
      expect(await other.contains(a)).toBe(left.every((item) => right.includes(item)))
      expect(await a.overlaps(other)).toBe(right.some(sharesLabel))
      expect(await other.overlaps(a)).toBe(right.some(sharesLabel))
    }
  })
  await fc.assert(property, { seed: 2, numRuns: 100 })
})

test('union is commutative, associative and idempotent on links, under any mix of hashes', async () => {
  const input = fc.record({
    extra: fc.subarray(crowded, { maxLength: 3 }),
    salt: fc.nat(255),
    blake3Share: fc.nat(2),
  })
  const property = fc.asyncProperty(contents, fc.tuple(input, input, input), async (common, inputs) => {
    const blocks = newBlocks()
    const forests: Forest[] = []
    for (const { extra, salt, blake3Share } of inputs) {
      const choose = (link: Link): boolean => (link.charCodeAt(9) ^ salt) < 128 * blake3Share
      forests.push(await rehashed(blocks, await forestOf(blocks, [...common, ...extra]), choose))
    }
    const [a, b, c] = forests
    const union = (...all: Forest[]): Promise<Forest> => Forest.union(blocks, all)
    const whole = await union(a, b, c)
    const others = [
      await union(c, b, a, b),
      await union(await union(a, b), c),
      await union(a, await union(b, c)),
      await union(await union(c, a), await union(b, a)),
      await union(whole, a),
    ]
    for (const other of others) expect(other.link).toBe(whole.link)
    expect((await union(a, a)).link).toBe(a.link)
  })
  await fc.assert(property, { seed: 3, numRuns: 100 })
})

test('a BLAKE3 forest keeps its link when it gains nothing', async () => {
  const blocks = newBlocks()
  const foreign = await rehashed(blocks, await forestOf(blocks, pairs(0, 200)))
  expect((await Forest.union(blocks, [await forestOf(blocks, pairs(0, 200)), foreign])).link).toBe(
    foreign.link,
  )
  expect((await foreign.insert(pairs(0, 50))).link).toBe(foreign.link)
})

test('only empty forests may have another setup', async () => {
  const blocks = newBlocks()
  const [ours, theirs] = [
    await forestOf(blocks, pairs(0, 5)),
    await forestOf(blocks, pairs(0, 5), otherSetup(1)),
  ]
  const empties = [1, 2, 3].map((seed) => Forest.create(blocks, otherSetup(seed)))
  await expect(Forest.union(blocks, [ours, theirs])).rejects.toMatchObject({ code: 'INCOMPATIBLE_FORESTS' })
  expect((await Forest.union(blocks, [...empties, ours])).link).toBe(ours.link)
  expect((await Forest.union(blocks, empties)).link).toBe(empties.map(({ link }) => link).sort()[2])
  expect([await ours.contains(theirs), await ours.overlaps(theirs)]).toEqual([false, false])
  expect([await ours.contains(empties[0]), await empties[1].contains(empties[0])]).toEqual([true, true])
})

test('the cost follows the difference', async () => {
  const store = new CountingStore()
  const blocks = new Blocks(store)
  const base = await forestOf(blocks, pairs(0, 5000))
  const links = [(await base.insert(pairs(5000, 5002))).link, (await base.insert(pairs(5002, 5004))).link]
  await blocks.flush()
  expect(store.writes).toBeGreaterThan(300)

  async function readsOf(call: (a: Forest, b: Forest, cold: Blocks) => Promise<unknown>): Promise<number> {
    const cold = new Blocks(store)
    const [a, b] = await Promise.all(links.map((link) => Forest.load(cold, link)))
    store.reads = 0
    await call(a, b, cold)
    return store.reads
  }
  // Four paths, each at most three nodes deep, on two sides.
  expect(await readsOf((a, b, cold) => Forest.union(cold, [a, b]))).toBeLessThanOrEqual(24)
  expect(await readsOf((a) => a.contains(base))).toBeLessThanOrEqual(12)
  expect(await readsOf((a, b) => a.overlaps(b))).toBe(0)
})
