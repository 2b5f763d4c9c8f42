import { blake3 } from '@noble/hashes/blake3.js'
import { checkPrimeSync } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { concat, utf8 } from '../../../src/blocks/bytes.ts'
import { fromInteger, toInteger } from '../../../src/crypto/integers.ts'
import { loadOn, PLATFORMS } from '../../crypto/platforms.ts'
import { fromHex, seededBytes, thrownBy } from '../../crypto/seeded.ts'

function plainPower(base: bigint, exponent: bigint, modulus: bigint): bigint {
  if (exponent === 0n) return 1n % modulus
  return (plainPower((base * base) % modulus, exponent / 2n, modulus) * base ** (exponent % 2n)) % modulus
}

function plainHashToPrime(context: string, data: Uint8Array): Uint8Array {
  for (let counter = 0; ; counter++) {
    const input = concat([data, Uint8Array.of(counter, counter >> 8, 0, 0)])
    const candidate = toInteger(blake3(input, { context: utf8(context) })) | 1n
    if (checkPrimeSync(candidate)) return fromInteger(candidate, 32)
  }
}

describe.each(PLATFORMS)('on the %s path', async (platform) => {
  const sdk = await loadOn(platform)
  const setup = sdk.defaultSetup()
  const rsa2048 = toInteger(setup.modulus)

  test('what is derived from constants and seeds never changes', () => {
    const seed = new Uint8Array(32)
    expect(sdk.labelOf(setup.modulus)).toEqual(
      fromHex('bb1e3b5d789f9e6f52565fb3abfa349c5b79f2b08763122102a41ea1d39858dc'),
    )
    expect(sdk.labelOf(setup.generator)).toEqual(
      fromHex('e3fa5ca332b4e0fab3f5b64138732d9c5a17316c95889f469050c43c3e703cd7'),
    )
    expect(sdk.inumberFromSeed(seed)).toEqual(
      fromHex('1e3bad4d78912389493d7ca430161b168ef06820cb368717d525022ca75c7fdb'),
    )
    expect(sdk.temporalKey(sdk.ratchetFromSeed(seed))).toEqual(
      fromHex('88f9695824684aabdd068977f79feaf5a149441f26fd4eb87121b6a66f7c70d7'),
    )
  })

  test('setups are compared by value', () => {
    expect(sdk.sameSetup(setup, structuredClone(setup))).toBe(true)
    expect(sdk.sameSetup(setup, { ...setup, generator: seededBytes(1, 256) })).toBe(false)
    expect(sdk.sameSetup(setup, { ...setup, modulus: seededBytes(1, 256) })).toBe(false)
  })

  test('hashToPrime follows its definition where the counter crosses a BLAKE3 block or chunk', () => {
    for (const length of [0, 32, 60, 61, 64, 96, 256, 1020, 1022, 1024, 2047, 3000]) {
      const data = seededBytes(length, length)
      expect(sdk.hashToPrime('test', data)).toEqual(plainHashToPrime('test', data))
    }
  })

  test('any modulus, name and segment give the right power', () => {
    const prime = toInteger(sdk.inumberFromSeed(seededBytes('segment')))
    for (const modulus of [rsa2048, rsa2048 + 1n, rsa2048 >> 9n, 2n ** 2048n - 1n, 1n, 2n, 3n, 65537n]) {
      const names = new sdk.Names({ ...setup, modulus: fromInteger(modulus, 256) })
      for (const base of [0n, 1n, modulus - 1n, modulus, 2n ** 2048n - 1n, toInteger(setup.generator)]) {
        for (const exponent of [0n, 1n, 2n, prime]) {
          const name = names.add(fromInteger(base, 256), fromInteger(exponent, 32))
          expect(name.length).toBe(256)
          expect(toInteger(name)).toBe(plainPower(base, exponent, modulus))
        }
      }
    }
  })

  test('a modulus of zero is refused', () => {
    const error = thrownBy(() => new sdk.Names({ ...setup, modulus: new Uint8Array(256) }))
    expect(error).toMatchObject({ name: 'WnfsError', code: 'INVALID_DATA' })
  })
})
