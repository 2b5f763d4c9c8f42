import { expect, test } from 'vitest'
import { linkFor, RAW } from '../../src/blocks/link.ts'
import { BloomFilter } from '../../src/history/bloom.ts'

const links = (prefix: string) =>
  Array.from({ length: 5000 }, (_, i) => linkFor(RAW, Buffer.from(`${prefix}${i}`)))

test('it never misses what was added, and seldom hits what was not', () => {
  const filter = BloomFilter.sizedFor(5000)
  for (const link of links('in')) filter.add(link)
  expect(links('in').filter((link) => filter.has(link))).toHaveLength(5000)
  expect(links('out').filter((link) => filter.has(link)).length).toBeLessThan(75)
})
