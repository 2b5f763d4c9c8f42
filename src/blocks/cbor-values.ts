/**
 * Any value to and from DAG-CBOR. It gives what `@ipld/dag-cbor` gives, and the tests hold it to that.
 * The library is not used because it is a tenth of all that a browser may be made to download.
 */
import { CID } from 'multiformats/cid'
import { isBytes, toBinary, utf8 } from './bytes.ts'
import { CborWriter } from './cbor-writer.ts'
import { toLink } from './link.ts'

const Major = { count: 0, negative: 1, bytes: 2, text: 3, list: 4, map: 5, tag: 6, simple: 7 } as const
const Minor = { false: 20, true: 21, null: 22, undefined: 23, oneByte: 24, eightBytes: 27 } as const
const CID_TAG = 42
const SHORT_TEXT_BYTES = 64
/**
 * An empty map is one byte in a block and 200 in memory. So items are counted, a map, list or byte
 * string as several, and a block may hold as many as one of its size that is all directory entries.
 */
const ITEMS = { free: 2 ** 20, perByte: 1 / 4, perObject: 8 } as const

const sharedWriter = new CborWriter()
const textDecoder = new TextDecoder('utf-8', { ignoreBOM: true })

/** Takes objects and `Map`s for maps. Throws for what DAG-CBOR cannot hold, such as `undefined` or `NaN`. */
export function encodeValue(value: unknown): Uint8Array {
  try {
    write(sharedWriter, value)
    return sharedWriter.take()
  } catch (error) {
    sharedWriter.take()
    throw error
  }
}

function write(writer: CborWriter, value: unknown): unknown {
  if (value === null) return writer.head(Major.simple, Minor.null)
  if (typeof value === 'boolean') return writer.head(Major.simple, value ? Minor.true : Minor.false)
  if (typeof value === 'number' || typeof value === 'bigint') return writeNumber(writer, value)
  if (typeof value === 'string') return writeText(writer, utf8(value))
  if (typeof value !== 'object') throw new TypeError(`DAG-CBOR cannot hold ${typeof value}`)
  if (isBytes(value)) return writer.bytes(value)
  if (Array.isArray(value)) {
    writer.list(value.length)
    for (const item of value) write(writer, item)
    return
  }
  const cid = CID.asCID(value)
  if (cid) return writer.link(toLink(cid))
  return writeMap(writer, value instanceof Map ? [...value] : Object.entries(value))
}

function writeText(writer: CborWriter, bytes: Uint8Array): void {
  writer.head(Major.text, bytes.length).encoded(bytes)
}

function writeMap(writer: CborWriter, entries: [string, unknown][]): void {
  const sorted = entries.map(([key, item]) => [utf8(key), item] as const).sort(([a], [b]) => keyOrder(a, b))
  writer.map(sorted.length)
  for (const [key, item] of sorted) {
    writeText(writer, key)
    write(writer, item)
  }
}

function keyOrder(a: Uint8Array, b: Uint8Array): number {
  if (a.length !== b.length) return a.length - b.length
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return a[i] - b[i]
  // Different keys that hold half a surrogate pair can end so, and no reader would take the block.
  throw new TypeError('two keys of a map are the same in UTF-8')
}

function writeNumber(writer: CborWriter, value: number | bigint): unknown {
  const number = Number(value)
  const major = value < 0 ? Major.negative : Major.count
  if (Number.isSafeInteger(number)) return writer.head(major, number < 0 ? -1 - number : number)

  const wide = new DataView(new ArrayBuffer(9))
  const magnitude = typeof value === 'bigint' ? (value < 0 ? -1n - value : value) : undefined
  if (magnitude === undefined ? !Number.isFinite(number) : magnitude >= 2n ** 64n) {
    throw new TypeError(`DAG-CBOR cannot hold ${value}`)
  }
  wide.setUint8(0, ((magnitude === undefined ? Major.simple : major) << 5) | Minor.eightBytes)
  if (magnitude === undefined) wide.setFloat64(1, number)
  else wide.setBigUint64(1, magnitude)
  return writer.encoded(new Uint8Array(wide.buffer))
}

/** Gives `Map`s, because file names such as `__proto__` are keys, and `bigint`s past 2^53. */
export function decodeValue(bytes: Uint8Array): unknown {
  const decoder = new ValueDecoder(bytes)
  const value = decoder.value()
  if (decoder.at < bytes.length) throw new TypeError('bytes follow the end of its CBOR')
  return value
}

class ValueDecoder {
  at = 0
  readonly #bytes: Uint8Array
  #itemsLeft: number

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
    this.#itemsLeft = ITEMS.free + bytes.length * ITEMS.perByte
  }

  value(): unknown {
    const first = this.#unsigned(1)
    const [major, minor] = [first >> 5, first & 31]
    if (minor > Minor.eightBytes) throw new TypeError('it has a CBOR item of unknown kind or length')
    const isObject = major === Major.bytes || major === Major.list || major === Major.map
    this.#itemsLeft -= isObject ? ITEMS.perObject : 1
    if (this.#itemsLeft < 0) throw new TypeError('it has too many CBOR items for its size')
    if (major === Major.simple) return this.#simple(minor)
    const count = this.#count(minor)
    if (major === Major.count) return count
    if (major === Major.negative)
      return count < Number.MAX_SAFE_INTEGER ? -1 - Number(count) : -1n - BigInt(count)
    if (major === Major.tag) return this.#cid(count)
    // Each item takes a byte at least, so no length is believed that the block could not hold.
    const length = this.#checkLeft(Number(count))
    if (major === Major.bytes) return new Uint8Array(this.#take(length))
    if (major === Major.text) return this.#text(this.#take(length))
    return major === Major.list ? this.#list(length) : this.#map(length)
  }

  #count(minor: number): number | bigint {
    if (minor < Minor.oneByte) return minor
    const width = 2 ** (minor - Minor.oneByte)
    const count = width < 8 ? this.#unsigned(width) : this.#view(8).getBigUint64(0)
    if (count < (width === 1 ? Minor.oneByte : 2 ** (4 * width)))
      throw new TypeError('a CBOR integer is longer than it needs to be')
    return count > Number.MAX_SAFE_INTEGER ? count : Number(count)
  }

  #simple(minor: number): boolean | number | null {
    if (minor === Minor.false || minor === Minor.true) return minor === Minor.true
    if (minor === Minor.null || minor === Minor.undefined) return null
    const width = 2 ** (minor - Minor.oneByte)
    let float = NaN
    if (width === 2) float = halfFloat(this.#unsigned(2))
    if (width === 4) float = this.#view(4).getFloat32(0)
    if (width === 8) float = this.#view(8).getFloat64(0)
    if (!Number.isFinite(float)) throw new TypeError('it has a value that DAG-CBOR does not allow')
    return float
  }

  #cid(tag: number | bigint): CID {
    const bytes = tag === CID_TAG ? this.value() : undefined
    if (!isBytes(bytes) || bytes[0] !== 0) throw new TypeError('it has a CBOR tag that is not a CID')
    return CID.decode(bytes.subarray(1))
  }

  #text(bytes: Uint8Array): string {
    // For a short key, calling the decoder costs more than the decoding.
    const isPlain = bytes.length <= SHORT_TEXT_BYTES && bytes.every((byte) => byte < 0x80)
    return isPlain ? toBinary(bytes) : textDecoder.decode(bytes)
  }

  #list(length: number): unknown[] {
    const list: unknown[] = []
    while (list.length < length) list.push(this.value())
    return list
  }

  #map(size: number): Map<unknown, unknown> {
    const map = new Map<unknown, unknown>()
    for (let read = 1; read <= size; read++) {
      if (map.set(this.value(), this.value()).size < read) throw new TypeError('a CBOR map repeats a key')
    }
    return map
  }

  #checkLeft(length: number): number {
    if (length > this.#bytes.length - this.at) throw new TypeError('its CBOR is cut short')
    return length
  }

  #unsigned(width: number): number {
    let value = 0
    for (const end = this.at + this.#checkLeft(width); this.at < end;)
      value = value * 256 + this.#bytes[this.at++]
    return value
  }

  #take(length: number): Uint8Array {
    return this.#bytes.subarray(this.at, (this.at += this.#checkLeft(length)))
  }

  #view(length: number): DataView {
    const { buffer, byteOffset } = this.#take(length)
    return new DataView(buffer, byteOffset, length)
  }
}

/** RFC 8949, appendix D. Older writers shortened floats. */
function halfFloat(bits: number): number {
  const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023]
  if (exponent === 31) return NaN
  const magnitude = exponent === 0 ? fraction * 2 ** -24 : (fraction + 1024) * 2 ** (exponent - 25)
  return bits >> 15 ? -magnitude : magnitude
}
