import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Blocks } from '../../../src/blocks/blocks.ts'
import { MemoryBlockstore } from '../../../src/blocks/store.ts'
import { Forest } from '../../../src/private/forest/forest.ts'
import { forestOf, pair, pairs } from './forest-samples.ts'

const sizes = fc.tuple(fc.nat(150), fc.nat(40), fc.integer({ min: 1, max: 40 }))

/** Both branches have a revision under one label, with the same header. */
async function diverged([common, ours, theirs]: number[]) {
  const blocks = new Blocks(new MemoryBlockstore())
  const base = await forestOf(blocks, pairs(0, common))
  const own = await base.insert([...pairs(200, 200 + ours), pair(500, 1, 2)])
  const added = [...pairs(300, 300 + theirs), pair(500, 1, 3), pair(501, 4, 5)]
  return { blocks, base, own, added, receipt: await base.receiptFor(added) }
}

test("taking one branch's receipt out of a union leaves the other branch", async () => {
  const property = fc.asyncProperty(sizes, async (counts) => {
    const { blocks, base, own, added, receipt } = await diverged(counts)
    const union = await Forest.union(blocks, [own, await base.insert(added)])
    expect(await union.linkWithout([receipt])).toBe(own.link)
  })
  await fc.assert(property, { seed: 1, numRuns: 30 })
})

test('one value more or less shows', async () => {
  const property = fc.asyncProperty(sizes, fc.nat(), async (counts, pick) => {
    const { own, added, receipt } = await diverged(counts)
    const index = pick % added.length
    const [{ values, ...place }] = added.slice(index)
    for (const changed of [
      added.with(index, { ...place, values: values.slice(0, -1) }),
      added.with(index, { ...place, values: [...values, ...pair(0, 999).values] }),
      [...added, pair(600, 6)],
    ])
      expect(await (await own.insert(changed)).linkWithout([receipt])).not.toBe(own.link)
  })
  await fc.assert(property, { seed: 1, numRuns: 30 })
})
