import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js'

/** Reads big-endian bytes. */
export function toInteger(bytes: Uint8Array): bigint {
  return BigInt(`0x0${bytesToHex(bytes)}`)
}

/** Writes big-endian bytes. The value must fit. */
export function fromInteger(value: bigint, length: number): Uint8Array {
  return hexToBytes(value.toString(16).padStart(length * 2, '0'))
}

const WINDOW_BITS = 4

/** `base ** exponent % modulus`, by sliding windows. Like all BigInt arithmetic, not in constant time. */
export function power(base: bigint, exponent: bigint, modulus: bigint): bigint {
  const oddPowers = [base % modulus]
  const square = (base * base) % modulus
  for (let i = 1; i < 2 ** (WINDOW_BITS - 1); i++) oddPowers.push((oddPowers[i - 1] * square) % modulus)

  const bits = exponent.toString(2)
  let result = 1n
  for (let start = 0; start < bits.length;) {
    const isSet = bits[start] === '1'
    const end = isSet ? bits.lastIndexOf('1', start + WINDOW_BITS - 1) + 1 : start + 1
    for (let i = start; i < end; i++) result = (result * result) % modulus
    if (isSet) result = (result * oddPowers[parseInt(bits.slice(start, end), 2) >> 1]) % modulus
    start = end
  }
  return result
}

/** Raises big-endian bytes to a power. The result is as long as the modulus. */
export type Exponentiator = (base: Uint8Array, exponent: Uint8Array) => Uint8Array

/** Works for any modulus but zero. */
export function bigIntExponentiator(modulus: Uint8Array): Exponentiator {
  const divisor = toInteger(modulus)
  return (base, exponent) => fromInteger(power(toInteger(base), toInteger(exponent), divisor), modulus.length)
}
