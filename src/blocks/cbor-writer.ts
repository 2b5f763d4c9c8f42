/** Writes the pieces of the blocks that every version rewrites straight to bytes. */
import type { Link } from './link.ts'

const BYTES = 2
const TEXT = 3
const LIST = 4
const MAP = 5
const TAG = 6
const CID_TAG = 42

/**
 * Writes DAG-CBOR piece by piece. The blocks that every version rewrites use it directly, since
 * building a value and a CID for each entry of a directory costs more than the rest of a write.
 * The caller gives map keys in canonical order: shorter first, then by bytes.
 */
export class CborWriter {
  #buffer = new Uint8Array(4096)
  #length = 0

  count(value: number): this {
    return this.head(0, value)
  }

  map(size: number): this {
    return this.head(MAP, size)
  }

  list(length: number): this {
    return this.head(LIST, length)
  }

  /** Takes the text's UTF-8 bytes as a binary string, which ASCII is already. */
  text(binary: string): this {
    return this.head(TEXT, binary.length).#binary(binary)
  }

  bytes(bytes: Uint8Array): this {
    return this.head(BYTES, bytes.length).encoded(bytes)
  }

  link(link: Link): this {
    this.head(TAG, CID_TAG).head(BYTES, link.length + 1)
    // `head` has left room for this prefix.
    this.#buffer[this.#length++] = 0
    return this.#binary(link)
  }

  links(links: readonly Link[]): this {
    this.list(links.length)
    for (const link of links) this.link(link)
    return this
  }

  /** Appends a value that is CBOR already. */
  encoded(bytes: Uint8Array): this {
    this.#reserve(bytes.length)
    this.#buffer.set(bytes, this.#length)
    this.#length += bytes.length
    return this
  }

  /** Returns a copy of what was written, and starts over. */
  take(): Uint8Array {
    const bytes = this.#buffer.slice(0, this.#length)
    if (this.#buffer.length > 2 ** 20) this.#buffer = new Uint8Array(4096)
    this.#length = 0
    return bytes
  }

  /** The start of an item: its major type, and its value or length. */
  head(type: number, value: number): this {
    this.#reserve(10)
    if (value < 2 ** 8) {
      this.#buffer[this.#length++] = (type << 5) | Math.min(value, 24)
      if (value >= 24) this.#buffer[this.#length++] = value
      return this
    }
    const width = value < 2 ** 16 ? 2 : value < 2 ** 32 ? 4 : 8
    this.#buffer[this.#length++] = (type << 5) | (55 - Math.clz32(width))
    for (let i = width - 1, rest = value; i >= 0; i--, rest = Math.floor(rest / 256)) {
      this.#buffer[this.#length + i] = rest % 256
    }
    this.#length += width
    return this
  }

  #binary(text: string): this {
    this.#reserve(text.length)
    const buffer = this.#buffer
    const start = this.#length
    for (let i = 0; i < text.length; i++) buffer[start + i] = text.charCodeAt(i)
    this.#length += text.length
    return this
  }

  #reserve(bytes: number): void {
    if (this.#length + bytes <= this.#buffer.length) return
    const grown = new Uint8Array(2 * (this.#length + bytes))
    grown.set(this.#buffer.subarray(0, this.#length))
    this.#buffer = grown
  }
}

/** The order of map keys, for keys given as binary strings. */
export function canonicalOrder(a: string, b: string): number {
  return a.length - b.length || (a < b ? -1 : 1)
}
