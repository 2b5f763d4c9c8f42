import fc from 'fast-check'
import { checkPrimeSync } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { fromInteger, toInteger } from '../../src/crypto/integers.ts'
import { Montgomery } from '../../src/crypto/montgomery.ts'
import { isLucasProbablePrime } from '../../src/crypto/primes.ts'
import { loadOn, PLATFORMS } from './platforms.ts'
import { seededBytes } from './seeded.ts'

function isSmallPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false
  return n > 1
}

/** The odd numbers below the limit about which the test is wrong. */
function misjudged(passes: (n: bigint) => boolean, limit: number): number[] {
  const odd = Array.from({ length: limit / 2 - 1 }, (_, i) => 2 * i + 3)
  return odd.filter((n) => passes(BigInt(n)) !== isSmallPrime(n))
}

test('the Lucas test is wrong exactly about the extra strong pseudoprimes (OEIS A217719)', () => {
  expect(misjudged(isLucasProbablePrime, 32_000)).toEqual([
    989, 3239, 5777, 10877, 27971, 29681, 30739, 31631,
  ])
})

test('the Lucas test ends on the square of a large prime', () => {
  expect(isLucasProbablePrime((2n ** 127n - 1n) ** 2n)).toBe(false)
})

test('products in doubles equal those of BigInt, with limbs at their extremes too', () => {
  const limb = fc.oneof(fc.constantFrom(0, 1, 0x7fffff, 0x800000, 0x800001, 0xffffff), fc.nat(0xffffff))
  const number = fc.array(limb, { minLength: 1, maxLength: 11, size: 'max' }).map((limbs) =>
    BigInt.asUintN(
      256,
      limbs.reduce((high, low) => (high << 24n) + BigInt(low), 0n),
    ),
  )
  const property = fc.property(number, number, number, (modulus, a, b) => {
    const n = modulus | 1n
    const ring = new Montgomery(n)
    const [x, y] = [ring.from(a), ring.from(b)]
    let expected = a
    for (let i = 0; i < 5; i++) {
      ring.multiplyMinus(x, x, x, y)
      expected = (expected * expected + (n - (b % n))) % n
    }
    ring.multiply(y, y, y, 2)
    return ring.toInteger(x) === expected && ring.toInteger(y) === (2n * b * b) % n
  })
  fc.assert(property, { seed: 1, numRuns: 3000 })
})

test('the largest limbs that a product may be given stay exact', () => {
  const limbs = (limb: number, top: number): Float64Array => new Float64Array(11).fill(limb).fill(top, -1)
  const valueOf = (residue: Float64Array): bigint =>
    residue.reduceRight((high, low) => (high << 24n) + BigInt(low), 0n)
  const n = valueOf(limbs(0x7fffff, 0xffff))
  for (const sign of [1, -1]) {
    const [a, b, product] = [limbs(0xffffff, 0x1fffd), limbs(sign * 0xffffff, sign * 0x1fffd), limbs(0, 0)]
    new Montgomery(n).multiply(product, a, b)
    expect(((valueOf(product) << 264n) - valueOf(a) * valueOf(b)) % n).toBe(0n)
  }
})

describe.each(PLATFORMS)('on the %s path', async (platform) => {
  const sdk = await loadOn(platform)
  const isPrime = (n: bigint): boolean => sdk.isPrime(fromInteger(n, 32))

  test('the strong test is wrong exactly about the pseudoprimes to base 2 (OEIS A001262)', () => {
    expect(misjudged(sdk.isStrongProbablePrime, 9000)).toEqual([2047, 3277, 4033, 4681, 8321])
  })

  test('small numbers, on both sides of the sieve limit', () => {
    expect([0n, 1n, 2n, 4n].map(isPrime)).toEqual([false, false, true, false])
    expect(misjudged(isPrime, 9000)).toEqual([])
  })

  test('composites that get past the sieve and the strong test are caught', () => {
    for (const n of [3825123056546413051n, 318665857834031151167461n, 2n ** 128n + 1n, 2n ** 241n - 1n]) {
      expect(sdk.isStrongProbablePrime(n)).toBe(true)
      expect(isPrime(n)).toBe(false)
    }
  })

  test('well-known primes', () => {
    for (const n of [2n ** 127n - 1n, 2n ** 255n - 19n, 2n ** 256n - 189n, 2n ** 256n - 2n ** 32n - 977n]) {
      expect(isPrime(n)).toBe(true)
    }
  })

  test('OpenSSL judges random odd numbers the same', () => {
    const numbers = Array.from({ length: 3000 }, (_, i) => toInteger(seededBytes(i, 32 - (i % 3))) | 1n)
    const primes = numbers.filter((n) => checkPrimeSync(n))
    expect(primes.length).toBeGreaterThan(20)
    expect(numbers.filter(isPrime)).toEqual(primes)
  })
})
