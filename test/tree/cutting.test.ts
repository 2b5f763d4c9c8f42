import fc from 'fast-check'
import { createHash } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import * as onNode from '../../src/blocks/deflate-node.ts'
import * as onWeb from '../../src/blocks/deflate-web.ts'
import { chunked } from '../../src/tree/content.ts'
import { cutByContent, MAX_CHUNK_BYTES, MIN_CHUNK_BYTES } from '../../src/tree/cutting.ts'
import { KIB, MIB, noise, prose, sameBytes } from '../support/compact.ts'
import { collect } from '../support/replicas.ts'

const cut = (bytes: Uint8Array, pieceBytes = MIB, secret?: Uint8Array) =>
  collect(cutByContent(chunked(bytes, pieceBytes), secret))
const lengthsOf = (chunks: Uint8Array[]) => chunks.map(({ length }) => length)
const hashOf = (chunk: Uint8Array) => createHash('sha1').update(chunk).digest('hex')

describe('cutting by content', () => {
  const bytes = noise('cut', 2 * MIB)

  test('does not depend on the pieces in which the bytes come', async () => {
    const content = Buffer.concat([
      bytes.subarray(0, 400 * KIB),
      new Uint8Array(600 * KIB),
      bytes.subarray(0, 1),
    ])
    const expected = lengthsOf(await cut(content))
    const sizes = fc.oneof(
      fc.integer({ min: 500, max: MIB }),
      fc.constantFrom(MIN_CHUNK_BYTES, MAX_CHUNK_BYTES, expected[0]),
    )
    const property = fc.asyncProperty(sizes, async (size) => {
      const chunks = await cut(content, size)
      expect(lengthsOf(chunks)).toEqual(expected)
      expect(sameBytes(Buffer.concat(chunks), content)).toBe(true)
    })
    await fc.assert(property, { seed: 1, numRuns: 40 })
    expect(Math.max(...expected)).toBe(MAX_CHUNK_BYTES)
    expect(Math.min(...expected.slice(0, -1))).toBeGreaterThan(MIN_CHUNK_BYTES)
  })

  test('gives the cuts that the format fixes', async () => {
    expect(lengthsOf(await cut(bytes)).slice(0, 6)).toMatchInlineSnapshot(`
      [
        31111,
        88784,
        70535,
        49238,
        91778,
        104756,
      ]
    `)
  })

  test('keeps all but the chunks around an insertion', async () => {
    const before = new Set((await cut(bytes)).map(hashOf))
    const after = await cut(Buffer.concat([bytes.subarray(0, MIB), Buffer.from('new'), bytes.subarray(MIB)]))
    expect(after.filter((chunk) => !before.has(hashOf(chunk))).length).toBeLessThanOrEqual(2)
    expect(bytes.length / before.size).toSatisfy((mean) => mean > 56 * KIB && mean < 88 * KIB)
  })

  test('cuts elsewhere under each secret', async () => {
    const [a, b] = [await cut(bytes, MIB, noise('a', 32)), await cut(bytes, MIB, noise('b', 32))]
    expect(a.map(hashOf).filter((hash) => b.map(hashOf).includes(hash))).toEqual([])
  })
})

describe.each([
  ['Node', onNode, onWeb],
  ['the web', onWeb, onNode],
])('deflate on %s', (_, own, other) => {
  const texts = [1, 30, 3000].map((lines) => new Uint8Array(Buffer.from(prose(lines).join(''))))

  test('writes what the other reads, also many at once', async () => {
    const inputs = [...texts, noise('large', 256 * KIB), ...texts]
    for (const _round of [1, 2]) {
      const packed = await Promise.all(inputs.map((plain) => own.deflate(plain)))
      for (const [index, plain] of inputs.entries())
        expect(sameBytes(await other.inflate(packed[index], plain.length), plain)).toBe(true)
    }
  })

  test('refuses what is cut short, and stops at the stated size', async () => {
    await expect(own.inflate((await own.deflate(texts[2])).subarray(0, 500), MIB)).rejects.toThrow(/./)
    await expect(own.inflate(await own.deflate(new Uint8Array(4 * MIB)), KIB)).rejects.toThrow(/1024/)
  })
})
