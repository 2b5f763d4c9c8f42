// The Baillie-PSW test: trial division, a strong test to base 2 and a Lucas test.
// No composite is known to pass it, chosen or not, and none below 2^64 does.
import { toInteger } from './integers.ts'

/** Past this, a division costs more than the strong tests that it spares. */
const SIEVE_LIMIT = 8192
const WORDS = 8
const ROW = WORDS + 1

let sieve: Float64Array | undefined
const words = new Float64Array(WORDS)

/** Takes 32 big-endian bytes. */
export function isPrime(bytes: Uint8Array): boolean {
  const factor = bytes[31] % 2 === 0 ? 2 : smallFactor(bytes)
  if (factor) return bytes[0] === 0 && toInteger(bytes) === BigInt(factor)
  const n = toInteger(bytes)
  return n > 1n && isStrongProbablePrime(n) && isLucasProbablePrime(n)
}

/** One row for each odd prime: the prime, then each word's place value modulo it. */
function buildSieve(): Float64Array {
  const isComposite = new Uint8Array(SIEVE_LIMIT)
  const rows: number[] = []
  for (let prime = 3; prime < SIEVE_LIMIT; prime += 2) {
    if (isComposite[prime]) continue
    for (let multiple = prime * prime; multiple < SIEVE_LIMIT; multiple += prime) isComposite[multiple] = 1
    rows.push(prime)
    for (let i = 0, place = 1; i < WORDS; i++, place = (place * 2 ** 32) % prime) rows.push(place)
  }
  return Float64Array.from(rows)
}

/** An odd prime factor below the limit, or 0. The sums stay under 2^48, so doubles hold them exactly. */
function smallFactor(bytes: Uint8Array): number {
  const rows = (sieve ??= buildSieve())
  for (let i = 0, at = 28; i < WORDS; i++, at -= 4) {
    words[i] = ((bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]) >>> 0
  }
  for (let row = 0; row < rows.length; row += ROW) {
    let sum = 0
    for (let i = 0; i < WORDS; i++) sum += words[i] * rows[row + 1 + i]
    if (Math.floor(sum / rows[row]) * rows[row] === sum) return rows[row]
  }
  return 0
}

/** Miller-Rabin to base 2, for odd n > 1. */
export function isStrongProbablePrime(n: bigint): boolean {
  const minusOne = n - 1n
  const bits = minusOne.toString(2)
  const oddBits = bits.lastIndexOf('1') + 1
  let x = 1n
  for (let i = 0; i < oddBits; i++) x = (bits[i] === '1' ? (x * x) << 1n : x * x) % n
  if (x === 1n) return true
  for (let i = oddBits; i < bits.length; i++, x = (x * x) % n) if (x === minusOne) return true
  return false
}

/**
 * The extra strong Lucas test, for odd n > 1: Q = 1 and the least P ≥ 3 for which D = P² − 4 has the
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
  const minusP = n - (p % n)
  const minusTwo = n - 2n
  let v = 2n
  let next = p
  for (let i = 0; i < oddBits; i++) {
    const between = (v * next + minusP) % n
    if (bits[i] === '1') {
      v = between
      next = (next * next + minusTwo) % n
    } else {
      v = (v * v + minusTwo) % n
      next = between
    }
  }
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
