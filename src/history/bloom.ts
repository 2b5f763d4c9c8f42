/** A small set of links that may answer yes by mistake, for the comparator and for sync. */
import type { Link } from '../blocks/link.ts'

/**
 * A Bloom filter of links. A link ends in a cryptographic hash already, so its last eight bytes
 * seed the double hashing (Kirsch and Mitzenmacher) and nothing is hashed again.
 */
export class BloomFilter {
  readonly bits: Uint8Array
  readonly hashes: number

  constructor(bits: Uint8Array, hashes = 7) {
    this.bits = bits
    this.hashes = hashes
  }

  /** Ten bits for each item give about one false hit in a hundred; each five more, a tenth of that. */
  static sizedFor(items: number, bitsPerItem = 10): BloomFilter {
    const bytes = Math.max(8, Math.ceil((items * bitsPerItem) / 8))
    return new BloomFilter(new Uint8Array(bytes), Math.max(1, Math.round(bitsPerItem * Math.LN2)))
  }

  add(link: Link): void {
    for (let round = 0; round < this.hashes; round++) {
      const bit = this.#bit(link, round)
      this.bits[bit >>> 3] |= 1 << (bit & 7)
    }
  }

  /** `false` is certain. `true` needs confirming. */
  has(link: Link): boolean {
    for (let round = 0; round < this.hashes; round++) {
      const bit = this.#bit(link, round)
      if (!(this.bits[bit >>> 3] & (1 << (bit & 7)))) return false
    }
    return true
  }

  #bit(link: Link, round: number): number {
    // The cubic term keeps the positions apart where the stride shares a factor with the size.
    const position =
      word(link, link.length - 8) + round * word(link, link.length - 4) + (round ** 3 - round) / 6
    return position % (this.bits.length * 8)
  }
}

function word(link: Link, at: number): number {
  const low = link.charCodeAt(at) | (link.charCodeAt(at + 1) << 8)
  return (low | (link.charCodeAt(at + 2) << 16) | (link.charCodeAt(at + 3) << 24)) >>> 0
}
