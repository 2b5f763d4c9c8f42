import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { DAG_CBOR, linkFor, RAW, toCid } from '../../src/blocks/link.ts'
import { decodeAnyNode, encodePublicBlock } from '../../src/public/node.ts'
import { decodePlainNode } from '../../src/public/plain-node.ts'

const link = linkFor(DAG_CBOR, new Uint8Array())
const cid = toCid(link)
const common = { version: '1.0.0', metadata: { created: 23, modified: 1_700_000_000 }, previous: [cid] }
const file = (more: object) =>
  dagCbor.encode({ 'wnfs/pub/file': { ...common, userland: toCid(linkFor(RAW, new Uint8Array())), ...more } })
const directory = (names: string[], more?: object) =>
  dagCbor.encode({
    'wnfs/pub/dir': { ...common, userland: Object.fromEntries(names.map((name) => [name, cid])), ...more },
  })

const plain = (bytes: Uint8Array) => decodePlainNode(bytes, (entry) => entry)
const full = (bytes: Uint8Array) => decodeAnyNode(bytes, link, (entry) => entry)

const SAMPLES = [
  file({}),
  ...[0, 24, 255, 256, 65_536].map((size) => file({ size, previous: [] })),
  directory([]),
  directory(['a', 'b', '.x', '__proto__', 'n'.repeat(24)], { time: 300 }),
]

test('plain nodes are read as the full decoder reads them', () => {
  for (const bytes of SAMPLES) expect(plain(bytes)).toEqual(full(bytes))
})

test('so are random ones, and one with a random byte changed is read alike or left to the library', () => {
  const counts = fc.oneof(fc.nat(300), fc.nat(70_000), fc.nat(2 ** 32 - 1))
  const shared = fc.record({
    metadata: fc.record({ created: counts, modified: counts }),
    previous: fc.constantFrom([], [cid]),
  })
  const names = fc.array(fc.stringMatching(/^[\w ~][\w .~]{0,60}$/), { maxLength: 30, size: 'max' })
  const nodes = fc.oneof(
    fc.tuple(shared, counts).map(([more, size]) => file({ ...more, size })),
    fc.tuple(shared, counts, names).map(([more, time, entries]) => directory(entries, { ...more, time })),
  )
  const property = fc.property(nodes, fc.nat(), fc.nat(255), (bytes, place, byte) => {
    expect(plain(bytes)).toEqual(full(bytes))
    const changed = bytes.with(place % bytes.length, byte)
    if (plain(changed)) expect(plain(changed)).toEqual(full(changed))
  })
  fc.assert(property, { seed: 1, numRuns: 500 })
})

test('a node with a byte changed, cut off or added is left to the full decoder, or read as that reads it', () => {
  let accepted = 0
  for (const sample of [SAMPLES[4], SAMPLES.at(-1)!]) {
    for (let at = 0; at < sample.length; at++) {
      expect(plain(sample.subarray(0, at))).toBeUndefined()
      for (const value of [
        0,
        0x17,
        0x18,
        0x19,
        0x2e,
        0x2f,
        0x61,
        0x80,
        0xff,
        sample[at] + 1,
        sample[at] - 1,
      ]) {
        const bytes = sample.with(at, value)
        if (!plain(bytes)) continue
        expect(plain(bytes)).toEqual(full(bytes))
        accepted++
      }
    }
    expect(plain(Uint8Array.of(...sample, 0))).toBeUndefined()
  }
  expect(accepted).toBeGreaterThan(1000)
})

test.each([[['a', 'bb']], [['bb', 'a']], [['é', 'zz']], [['é', 'zz', 'aaa']]])(
  'the entries %j are written in canonical order',
  (names) => {
    const entries = new Map(names.map((name) => [name, { id: link }]))
    expect(encodePublicBlock({ ...full(directory([])), entries })).toEqual(new Uint8Array(directory(names)))
  },
)
