// Our guard and options must change nothing but what these tests name.
import { runInNewContext } from 'node:vm'
import { decodeOptions, encode } from '@ipld/dag-cbor'
import { decode } from 'cborg'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import { expect, test } from 'vitest'
import { CborLink, decodeValue, encodeCbor } from '../../src/blocks/dag-cbor.ts'
import { linkFor, RAW, toCid, toLink } from '../../src/blocks/link.ts'

const EDGES = [0, 5, 8, 16, 32, 53, 63].flatMap((bits) =>
  [-9n, -8n, -2n, -1n, 0n, 1n].flatMap((step) => [2n ** BigInt(bits) + step, -(2n ** BigInt(bits)) - step]),
)
const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary', maxLength: 300 }),
  fc.constantFrom('\ufeffa', '\uff5ea', '😀'),
)
const { value: values } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, true, false, '\ud800', CID.parse('QmbFMke1KXqnYyBBWxB74N4c5SBnJMVAiMNRcGu6x1AwQH')),
    fc.maxSafeInteger(),
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.bigInt(-(2n ** 64n), 2n ** 64n - 1n),
    text,
    fc.uint8Array({ maxLength: 300, size: 'medium' }),
    fc.uint8Array().map((bytes) => toCid(linkFor(RAW, bytes))),
    fc.array(tie('value')),
    fc.dictionary(text, tie('value'), { noNullPrototype: true }),
  ),
}))

function outcome<Input>(call: (input: Input) => unknown, input: Input): unknown {
  try {
    return call(input)
  } catch {
    return 'refused'
  }
}

function expectSameDecoding(bytes: Uint8Array): void {
  const tags: typeof decodeOptions.tags = {
    42: (content) => new CborLink(toLink(decodeOptions.tags[42](content))),
  }
  const theirs = (input: Uint8Array): unknown => decode(input, { ...decodeOptions, useMaps: true, tags })
  expect(outcome(decodeValue, bytes), String(bytes)).toEqual(outcome(theirs, bytes))
}

function expectSameEncoding(value: unknown): void {
  const bytes = new Uint8Array(encode(value))
  expect(String(encodeCbor(value))).toBe(String(bytes))
  expectSameDecoding(bytes)
}

test('values encode and decode as in @ipld/dag-cbor', () => {
  for (const value of [
    EDGES,
    EDGES.map(Number),
    -0,
    'é'.repeat(40_000),
    new Map([
      ['bb', 1],
      ['c', 2],
    ]),
  ])
    expectSameEncoding(value)
  fc.assert(fc.property(values, expectSameEncoding), { seed: 1, numRuns: 500 })
})

test('damaged bytes are refused or read as in @ipld/dag-cbor', () => {
  const tails = [
    [],
    [0],
    [24],
    [0x3c, 1],
    [0x80, 1],
    [0x7c, 0],
    [0, 0, 255, 255],
    [0x3f, 0x80, 0, 0],
    Array(8).fill(0),
    Array(8).fill(255),
  ]
  for (let first = 0; first < 256; first++)
    for (const tail of tails) expectSameDecoding(Uint8Array.of(first, ...tail))
  expectSameDecoding(Uint8Array.of(0xa2, 0x61, 0x61, 1, 0x61, 0x61, 2))
  fc.assert(
    fc.property(values, fc.nat(), fc.nat(255), (value, place, byte) => {
      const bytes = encodeCbor(value)
      expectSameDecoding(bytes.slice(0, place % bytes.length))
      expectSameDecoding(bytes.with(place % bytes.length, byte))
    }),
    { seed: 2, numRuns: 500 },
  )
})

test('what DAG-CBOR cannot hold is refused, and leaves nothing behind', () => {
  for (const value of [
    undefined,
    NaN,
    Infinity,
    2n ** 64n,
    -(2n ** 64n) - 1n,
    Symbol(),
    { '\ud800': 1, '\ud801': 2 },
  ]) {
    expect(() => encodeCbor([1, value])).toThrow(/support|larger|the same in UTF-8/)
    expect(encodeCbor(1)).toEqual(Uint8Array.of(1))
  }
})

test('names that JavaScript or the library could take for something else stay names', () => {
  const entries: [string, unknown][] = [
    ['/', 1],
    ['\ufeffa', '\ufeff'],
    ['asCID', 2],
    ['bytes', 1],
    ['__proto__', 3],
    ['constructor', 4],
  ]
  expect(decodeValue(encodeCbor(Object.fromEntries(entries)))).toEqual(new Map(entries))
})

test('a repeated key is refused', () => {
  expect(() => decodeValue(Uint8Array.of(0xa2, 0x61, 0x61, 1, 0x61, 0x61, 2))).toThrow('repeat')
})

test('a link is written as its CID is', () => {
  const link = linkFor(RAW, new Uint8Array())
  expect(encodeCbor([new CborLink(link)])).toEqual(new Uint8Array(encode([toCid(link)])))
})

test('bytes of another realm are read, and what is written has a buffer of its own', () => {
  expect(decodeValue(runInNewContext('Uint8Array.of(0x81, 7)'))).toEqual([7])
  const bytes = encodeCbor('a'.repeat(300))
  expect(bytes.buffer.byteLength).toBe(bytes.length)
})
