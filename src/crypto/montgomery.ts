/** Modular arithmetic that is quick enough for finding primes. */

// Arithmetic modulo an odd number below 2^256, in doubles. Finding one prime takes about 3,000 modular
// products, and BigInt allocates and divides for each.
//
// A number x is held as x·2^264 (Montgomery form) in eleven limbs of 24 bits, lowest first. Limbs and
// values may be negative and are never fully reduced: `multiply` takes limbs within ±2^24 and values
// within ±2n, and gives limbs within ±2^23 and a value within ±n. Its sums stay below 11·(2^48 + 2^46)
// plus a carry, so under 2^53, where doubles are exact.

export type Residue = Float64Array

const LIMBS = 11
const LIMB_BITS = 24n
const RADIX = 2 ** 24
const UNIT = 1 / RADIX
/** Adding this and taking it away again rounds to a multiple of the radix, since a double has 53 bits. */
const ROUNDER = 1.5 * 2 ** 76

export class Montgomery {
  readonly #modulus: bigint
  readonly #limbs: Residue
  /** −1/n modulo the radix. */
  readonly #inverse: number

  constructor(modulus: bigint) {
    this.#modulus = modulus
    this.#limbs = toLimbs(modulus)
    const lowest = this.#limbs[0]
    // Newton's iteration: an odd number is its own inverse in 3 bits, and each round doubles them.
    let inverse = lowest
    for (let i = 0; i < 3; i++) inverse = Math.imul(inverse, 2 - Math.imul(lowest, inverse))
    this.#inverse = -inverse & (RADIX - 1)
  }

  from(value: bigint): Residue {
    return toLimbs((value << (LIMB_BITS * BigInt(LIMBS))) % this.#modulus)
  }

  toInteger(residue: Residue): bigint {
    const plain = toLimbs(1n)
    this.multiply(plain, plain, residue)
    const value = plain.reduceRight((high, limb) => (high << LIMB_BITS) + BigInt(limb), 0n) % this.#modulus
    return value < 0n ? value + this.#modulus : value
  }

  /** Sets `out` to a·b − c. It may be `a` or `b`. */
  multiplyMinus(out: Residue, a: Residue, b: Residue, c: Residue): void {
    this.multiply(out, a, b)
    for (let i = 0; i < LIMBS; i++) out[i] -= c[i]
  }

  /** Sets `out` to a·b·factor. It may be `a` or `b`. The factor 2 needs limbs within ±2^23. */
  multiply(out: Residue, a: Residue, b: Residue, factor: 1 | 2 = 1): void {
    const n = this.#limbs
    const inverse = this.#inverse
    // Written out, so that the running sum stays in registers.
    // oxfmt-ignore
    const b0 = b[0], b1 = b[1], b2 = b[2], b3 = b[3], b4 = b[4], b5 = b[5],
      b6 = b[6], b7 = b[7], b8 = b[8], b9 = b[9], b10 = b[10]
    // oxfmt-ignore
    const n0 = n[0], n1 = n[1], n2 = n[2], n3 = n[3], n4 = n[4], n5 = n[5],
      n6 = n[6], n7 = n[7], n8 = n[8], n9 = n[9], n10 = n[10]
    // oxfmt-ignore
    let t0 = 0, t1 = 0, t2 = 0, t3 = 0, t4 = 0, t5 = 0, t6 = 0, t7 = 0, t8 = 0, t9 = 0
    for (let i = 0; i < LIMBS; i++) {
      // Add one limb of a times b, and the multiple of n that clears the lowest limb, then drop that limb.
      const x = a[i] * factor
      const lowest = t0 + x * b0
      const scaled = (lowest - (lowest + ROUNDER - ROUNDER)) * inverse
      const q = scaled - (scaled + ROUNDER - ROUNDER)
      t0 = t1 + x * b1 + q * n1 + (lowest + q * n0) * UNIT
      t1 = t2 + x * b2 + q * n2
      t2 = t3 + x * b3 + q * n3
      t3 = t4 + x * b4 + q * n4
      t4 = t5 + x * b5 + q * n5
      t5 = t6 + x * b6 + q * n6
      t6 = t7 + x * b7 + q * n7
      t7 = t8 + x * b8 + q * n8
      t8 = t9 + x * b9 + q * n9
      t9 = x * b10 + q * n10
    }
    let carry = store(out, 0, t0)
    carry = store(out, 1, t1 + carry)
    carry = store(out, 2, t2 + carry)
    carry = store(out, 3, t3 + carry)
    carry = store(out, 4, t4 + carry)
    carry = store(out, 5, t5 + carry)
    carry = store(out, 6, t6 + carry)
    carry = store(out, 7, t7 + carry)
    carry = store(out, 8, t8 + carry)
    out[10] = store(out, 9, t9 + carry)
  }
}

/** `2 ** exponent % modulus`, for an odd modulus below 2^256. */
export function powerOfTwo(exponent: bigint, modulus: bigint): bigint {
  const ring = new Montgomery(modulus)
  const power = ring.from(1n)
  const bits = exponent.toString(2)
  for (let i = 0; i < bits.length; i++) ring.multiply(power, power, power, bits[i] === '1' ? 2 : 1)
  return ring.toInteger(power)
}

/** Keeps what fits in a limb and returns the carry. */
function store(out: Residue, index: number, sum: number): number {
  const excess = sum + ROUNDER - ROUNDER
  out[index] = sum - excess
  return excess * UNIT
}

function toLimbs(value: bigint): Residue {
  const limbs = new Float64Array(LIMBS)
  for (let i = 0, carry = 0; i < LIMBS; i++, value >>= LIMB_BITS) {
    carry = store(limbs, i, Number(value & 0xffffffn) + carry)
  }
  return limbs
}
