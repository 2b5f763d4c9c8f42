/** Reads the pieces of a plain public node straight from its bytes. */
import type { Link } from './link.ts'

/** Tag 42, then 37 bytes: the prefix 0 and a CID of version 1. */
const LINK_START = '\xd8\x2a\x58\x25\x00'
const LINK_BYTES = 36

export const CborType = { count: 0, text: 3, list: 4, map: 5 } as const

/**
 * Reads the commonest DAG-CBOR piece by piece, without the tokens, maps and CIDs that the general
 * decoder builds. Whatever it does not expect makes `isComplete` false, and is left to that decoder.
 */
export class CborReader {
  readonly #bytes: Uint8Array
  #at = 0
  #isAsExpected = true

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
  }

  get isAsExpected(): boolean {
    return this.#isAsExpected
  }

  get isComplete(): boolean {
    return this.#isAsExpected && this.#at === this.#bytes.length
  }

  /** Passes over these bytes, given as a binary string, if they come next. */
  skip(binary: string): boolean {
    for (let i = 0; i < binary.length; i++)
      if (this.#bytes[this.#at + i] !== binary.charCodeAt(i)) return false
    this.#at += binary.length
    return true
  }

  expect(binary: string): void {
    this.check(this.skip(binary))
  }

  check(holds: boolean): void {
    if (!holds) this.#isAsExpected = false
  }

  /** A count or a length, below 2^32 and in its shortest form. */
  head(type: number): number {
    const minor = this.#bytes[this.#at++] - (type << 5)
    if (minor >= 0 && minor < 24) return minor
    const width = minor === 24 ? 1 : minor === 25 ? 2 : minor === 26 ? 4 : 0
    let value = 0
    for (let i = 0; i < width; i++) value = value * 256 + this.#bytes[this.#at++]
    this.check(value >= (width === 4 ? 2 ** 16 : width === 2 ? 2 ** 8 : 24))
    return this.#isAsExpected ? value : 0
  }

  /** Text of up to 255 ASCII characters. */
  ascii(): string {
    const length = this.head(CborType.text)
    this.check(length < 256)
    for (let i = 0; this.#isAsExpected && i < length; i++) this.check(this.#bytes[this.#at + i] < 0x80)
    return this.#binary(length)
  }

  /** A link with one byte each for its codec and its hash, and a digest of 32 bytes. */
  link(): Link {
    this.expect(LINK_START)
    const bytes = this.#bytes
    const at = this.#at
    this.check(bytes[at] === 1 && bytes[at + 1] < 0x80 && bytes[at + 2] < 0x80 && bytes[at + 3] === 32)
    return this.#binary(LINK_BYTES) as Link
  }

  #binary(length: number): string {
    if (!this.#isAsExpected) return ''
    // Quicker than a view of the bytes.
    const codes: number[] = (SCRATCH[length] ??= Array.from({ length }, () => 0))
    for (let i = 0; i < length; i++) codes[i] = this.#bytes[this.#at + i] | 0
    this.#at += length
    return String.fromCharCode.apply(null, codes)
  }
}

/** One array for each length. */
const SCRATCH: number[][] = []
