/** Big integers to and from bytes, and their modular powers. */
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js'

/** Reads big-endian bytes. */
export function toInteger(bytes: Uint8Array): bigint {
  return BigInt(`0x0${bytesToHex(bytes)}`)
}

/** Writes big-endian bytes. The value must fit. */
export function fromInteger(value: bigint, length: number): Uint8Array {
  return hexToBytes(value.toString(16).padStart(length * 2, '0'))
}

/** Raises big-endian bytes to a power. The result is as long as the modulus. */
export type Exponentiator = (base: Uint8Array, exponent: Uint8Array) => Uint8Array

/** Works for any modulus but zero. Like all BigInt arithmetic, it does not run in constant time. */
export function bigIntExponentiator(modulus: Uint8Array): Exponentiator {
  const reduce = reducer(toInteger(modulus))
  return (base, exponent) => fromInteger(power(toInteger(base), toInteger(exponent), reduce), modulus.length)
}

/**
 * The remainder, tuned for products of 2048-bit numbers. Dividing costs about three times as much as
 * multiplying, so the top of the product is first folded down by its place value's remainder.
 */
function reducer(modulus: bigint): (value: bigint) => bigint {
  const folds = [3072, 2560, 2304].map((bits) => {
    const shift = BigInt(bits)
    return { bits, shift, place: (1n << shift) % modulus }
  })
  return (value) => {
    for (const { bits, shift, place } of folds) value = (value >> shift) * place + BigInt.asUintN(bits, value)
    return value % modulus
  }
}

const WINDOW_BITS = 5

/** By sliding windows. */
function power(base: bigint, exponent: bigint, reduce: (value: bigint) => bigint): bigint {
  const oddPowers = [base]
  const square = reduce(base * base)
  for (let i = 1; i < 2 ** (WINDOW_BITS - 1); i++) oddPowers.push(reduce(oddPowers[i - 1] * square))

  const bits = exponent.toString(2)
  let result = 1n
  for (let start = 0; start < bits.length;) {
    const isSet = bits[start] === '1'
    const end = isSet ? bits.lastIndexOf('1', start + WINDOW_BITS - 1) + 1 : start + 1
    for (let i = start; i < end; i++) result = reduce(result * result)
    if (isSet) result = reduce(result * oddPowers[parseInt(bits.slice(start, end), 2) >> 1])
    start = end
  }
  return result
}
