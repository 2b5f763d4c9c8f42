/** Tells whether a number is prime. */

// The Baillie-PSW test: trial division, a strong test to base 2 and a Lucas test.
// No composite is known to pass it, chosen or not, and none below 2^64 does.
import { powerOfTwo } from '#platform'
import { toInteger } from './integers.ts'
import { Montgomery } from './montgomery.ts'

/** Past this, a division costs more than the strong tests that it spares. */
const SIEVE_LIMIT = 8192
const WORDS = 8

let sieve: Float64Array | undefined

/** Takes 32 big-endian bytes. */
export function isPrime(bytes: Uint8Array): boolean {
  const factor = bytes[31] % 2 === 0 ? 2 : smallFactor(bytes)
  if (factor) return bytes[0] === 0 && toInteger(bytes) === BigInt(factor)
  const n = toInteger(bytes)
  return n > 1n && isStrongProbablePrime(n) && isLucasProbablePrime(n)
}

/** One row for each odd prime: the prime, then the place values of words 1 to 7 modulo it. */
function buildSieve(): Float64Array {
  const isComposite = new Uint8Array(SIEVE_LIMIT)
  const rows: number[] = []
  for (let prime = 3; prime < SIEVE_LIMIT; prime += 2) {
    if (isComposite[prime]) continue
    for (let multiple = prime * prime; multiple < SIEVE_LIMIT; multiple += prime) isComposite[multiple] = 1
    rows.push(prime)
    const wordPlace = (2 ** 16 % prime) ** 2 % prime
    for (let i = 1, place = wordPlace; i < WORDS; i++, place = (place * wordPlace) % prime) rows.push(place)
  }
  return Float64Array.from(rows)
}

/** An odd prime factor below the limit, or 0. The sums stay under 2^48, so doubles hold them exactly. */
function smallFactor(bytes: Uint8Array): number {
  const rows = (sieve ??= buildSieve())
  // oxfmt-ignore
  const w0 = wordAt(bytes, 28), w1 = wordAt(bytes, 24), w2 = wordAt(bytes, 20), w3 = wordAt(bytes, 16),
    w4 = wordAt(bytes, 12), w5 = wordAt(bytes, 8), w6 = wordAt(bytes, 4), w7 = wordAt(bytes, 0)
  for (let row = 0; row < rows.length; row += WORDS) {
    const low = w0 + w1 * rows[row + 1] + w2 * rows[row + 2] + w3 * rows[row + 3]
    const sum = low + (w4 * rows[row + 4] + w5 * rows[row + 5] + w6 * rows[row + 6] + w7 * rows[row + 7])
    if (Math.floor(sum / rows[row]) * rows[row] === sum) return rows[row]
  }
  return 0
}

function wordAt(bytes: Uint8Array, at: number): number {
  return ((bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]) >>> 0
}

/** Miller-Rabin to base 2, for odd n from 3 to 2^256. */
export function isStrongProbablePrime(n: bigint): boolean {
  const minusOne = n - 1n
  let odd = minusOne
  let halvings = 0
  for (; (odd & 1n) === 0n; odd >>= 1n) halvings++
  let x = powerOfTwo(odd, n)
  if (x === 1n) return true
  for (let i = 0; i < halvings; i++, x = (x * x) % n) if (x === minusOne) return true
  return false
}

/**
 * The extra strong Lucas test, for odd n from 3 to 2^256: Q = 1 and the least P ≥ 3 for which D = P² − 4 has the
 * Jacobi symbol −1. Only V is computed, since D·U(k) = 2·V(k+1) − P·V(k).
 */
export function isLucasProbablePrime(n: bigint): boolean {
  let p = 3n
  for (; ; p++) {
    const symbol = jacobi(p * p - 4n, n)
    if (symbol === -1) break
    // P − 2 and all below it were tried, so the shared factor is in P + 2. A square ends here too.
    if (symbol === 0) return n === p + 2n
    if (p === 40n && isSquare(n)) return false
  }

  const bits = (n + 1n).toString(2)
  const oddBits = bits.lastIndexOf('1') + 1
  const ring = new Montgomery(n)
  const [two, first, lower, upper] = [2n, p, 2n, p].map((value) => ring.from(value))
  for (let i = 0; i < oddBits; i++) {
    // From V(k) and V(k+1): V(2k+1) is their product less P, and V(2k) is V(k)² − 2.
    const doubled = bits[i] === '1' ? upper : lower
    ring.multiplyMinus(doubled === upper ? lower : upper, lower, upper, first)
    ring.multiplyMinus(doubled, doubled, doubled, two)
  }
  const minusTwo = n - 2n
  const next = ring.toInteger(upper)
  let v = ring.toInteger(lower)
  if ((v === 2n || v === minusTwo) && (2n * next - p * v) % n === 0n) return true
  for (let i = oddBits + 1; i < bits.length; i++, v = (v * v + minusTwo) % n) if (v === 0n) return true
  return false
}

function jacobi(top: bigint, bottom: bigint): number {
  let sign = 1
  for (top %= bottom; top !== 0n; [top, bottom] = [bottom % top, top]) {
    for (; top % 2n === 0n; top /= 2n) if (bottom % 8n === 3n || bottom % 8n === 5n) sign = -sign
    if (top % 4n === 3n && bottom % 4n === 3n) sign = -sign
  }
  return bottom === 1n ? sign : 0
}

function isSquare(n: bigint): boolean {
  let root = n
  while (root * root > n) root = (root + n / root) / 2n
  return root * root === n
}
