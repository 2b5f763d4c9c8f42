import fc from 'fast-check'
import { expect, test } from 'vitest'
import { decodeCbor, encodeCbor } from '../../../src/blocks/cbor.ts'
import { WnfsError } from '../../../src/blocks/errors.ts'
import { linkFor, RAW } from '../../../src/blocks/link.ts'
import {
  advance,
  distance,
  type Ratchet,
  ratchetFromSeed,
  ratchetOrigin,
  readRatchet,
} from '../../../src/private/keys/ratchet.ts'
import { damaged, seededBytes, thrownBy } from '../../crypto/seeded.ts'

const ratchet = ratchetFromSeed(seededBytes('ratchet'))
const decode = (bytes: Uint8Array): Ratchet =>
  decodeCbor(bytes, linkFor(RAW, bytes), 'a ratchet', readRatchet)

test('a seed fixes the ratchet and its starting point', () => {
  expect(ratchetFromSeed(seededBytes('ratchet'))).toEqual(ratchet)
  const offsets = Array.from({ length: 10 }, (_, i) =>
    distance(ratchetOrigin(seededBytes(i)), ratchetFromSeed(seededBytes(i))),
  )
  expect(new Set(offsets).size).toBe(10)
})

test('a jump lands where single steps do, across medium and large epochs', () => {
  const start = advance(ratchetOrigin(seededBytes('origin')), 65_536 - 300)
  let stepped = start
  for (let steps = 0; steps < 600; steps++, stepped = advance(stepped, 1))
    expect(advance(start, steps)).toEqual(stepped)
})

test('jumps add up, and distance measures them forward only', () => {
  const steps = fc.oneof(fc.nat(600), fc.nat(1_000_000))
  const property = fc.property(steps, steps, (first, second) => {
    const from = advance(ratchet, first)
    const to = advance(ratchet, first + second)
    expect(advance(from, second)).toEqual(to)
    expect(distance(from, to)).toBe(second)
    expect(distance(to, from)).toBe(second === 0 ? 0 : undefined)
  })
  fc.assert(property, { seed: 1, numRuns: 60 })
})

test('another ratchet has no distance, even with the same salt and counters', () => {
  expect(distance(ratchet, ratchetFromSeed(seededBytes('other')))).toBeUndefined()
  for (const field of ['salt', 'large', 'medium', 'small']) {
    expect(distance(ratchet, { ...advance(ratchet, 3), [field]: seededBytes('other') })).toBeUndefined()
  }
})

test.each([-1, 0.5, NaN, Infinity])('advancing by %d is refused', (steps) => {
  expect(thrownBy(() => advance(ratchet, steps))).toMatchObject({ code: 'INVALID_ARGUMENT' })
})

test('a ratchet is its own wire form', () => {
  expect(decode(encodeCbor(ratchet))).toEqual(ratchet)
  for (const fault of [
    { smallCounter: 256 },
    { mediumCounter: -1 },
    { salt: new Uint8Array(31) },
    { large: 'x' },
  ]) {
    expect(() => decode(encodeCbor({ ...ratchet, ...fault }))).toThrow(Object.keys(fault)[0])
  }
})

test('damaged bytes give a ratchet or a WnfsError', () => {
  const property = fc.property(damaged(encodeCbor(ratchet)), (bytes) => {
    const error = thrownBy(() => advance(decode(bytes), 1))
    return error === undefined || error instanceof WnfsError
  })
  fc.assert(property, { seed: 1, numRuns: 500 })
})
