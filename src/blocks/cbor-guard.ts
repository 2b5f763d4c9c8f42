/** Steps through CBOR without building anything, to refuse a block whose value would fill the memory. */
import { MemoryBudget } from './memory-budget.ts'

/** Gives the length of the map at a position if it is not to be counted, and otherwise 0. */
export type Exemption = (bytes: Uint8Array, at: number) => number

type Place = 'item' | 'key' | 'value'

const Major = { bytes: 2, text: 3, list: 4, map: 5, tag: 6 } as const
/** No block this small can spend its budget. One that nests too deep ends in the library's stack overflow, which is caught. */
const HARMLESS_BYTES = 64 * 1024
/** Metadata nests 32 levels at most. */
const MAX_DEPTH = 256
/** A hashed CID and the byte before it. */
const HASHED_LINK_BYTES = 35

/** Bytes of a 64-bit V8's heap, rounded up. */
const COST = {
  /** Any item's place in its list or map, which grows by copying. */
  slot: 24,
  number: 32,
  bytes: 256,
  text: 16,
  /** The library joins a short text from single characters. Only use as a key makes it one piece. */
  character: 32,
  list: 192,
  map: 192,
  link: 56,
  /** A link as a map's value. It is less than it takes, so that any public directory that fits a block passes. */
  entryLink: 16,
  /** Far more than it takes, since whoever follows the links keeps a record of each. */
  tinyLink: 1024,
} as const

/** Whether the CBOR is well formed is left to the library, which builds nothing past the first fault. */
export function checkCborItems(bytes: Uint8Array, exemption?: Exemption): void {
  if (bytes.length > HARMLESS_BYTES) new Scan(bytes, exemption).item(0, 'item')
}

class Scan {
  readonly #bytes: Uint8Array
  readonly #exemption: Exemption | undefined
  readonly #budget: MemoryBudget
  #at = 0

  constructor(bytes: Uint8Array, exemption: Exemption | undefined) {
    this.#bytes = bytes
    this.#exemption = exemption
    this.#budget = new MemoryBudget(bytes, 'CBOR items')
  }

  item(depth: number, place: Place): void {
    if (depth > MAX_DEPTH) throw new TypeError(`its CBOR is nested deeper than ${MAX_DEPTH} levels`)
    const major = this.#nextMajor()
    if (major === Major.map && this.#skipExempt()) return
    const argument = this.#head()
    if (major === Major.tag) return this.#tagged(depth, place)
    this.#budget.spend(COST.slot + costOf(major, argument, place === 'key'))
    if (major === Major.bytes || major === Major.text) this.#at += argument
    else if (major === Major.list) for (let i = 0; i < argument; i++) this.item(depth + 1, 'item')
    else if (major === Major.map)
      for (let i = 0; i < 2 * argument; i++) this.item(depth + 1, i % 2 === 0 ? 'key' : 'value')
  }

  #tagged(depth: number, place: Place): void {
    if (this.#nextMajor() !== Major.bytes) return this.item(depth + 1, 'item')
    const length = this.#head()
    const hashed = (place === 'value' ? COST.entryLink : COST.link) + length
    this.#budget.spend(COST.slot + (length < HASHED_LINK_BYTES ? COST.tinyLink : hashed))
    this.#at += length
  }

  #skipExempt(): boolean {
    const length = this.#exemption?.(this.#bytes, this.#at) ?? 0
    this.#at += length
    return length > 0
  }

  #nextMajor(): number {
    if (this.#at >= this.#bytes.length) throw new TypeError('its CBOR is cut short')
    return this.#bytes[this.#at] >> 5
  }

  /** An item's value or length (RFC 8949, section 3). */
  #head(): number {
    const minor = this.#bytes[this.#at++] & 31
    if (minor < 24) return minor
    if (minor > 27) throw new TypeError('it has a CBOR item of unknown kind or length')
    const end = this.#at + (1 << (minor - 24))
    if (end > this.#bytes.length) throw new TypeError('its CBOR is cut short')
    let argument = 0
    while (this.#at < end) argument = argument * 256 + this.#bytes[this.#at++]
    return argument
  }
}

function costOf(major: number, argument: number, isKey: boolean): number {
  if (major === Major.bytes) return COST.bytes
  if (major === Major.list) return COST.list
  if (major === Major.map) return COST.map
  if (major === Major.text) return COST.text + argument * (isKey || argument >= 32 ? 2 : COST.character)
  return argument < 2 ** 30 && major < Major.bytes ? 0 : COST.number
}
