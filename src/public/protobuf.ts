/** The two protobuf wire types that UnixFS uses. */
import { concat } from '../blocks/bytes.ts'
import { MemoryBudget } from '../blocks/memory-budget.ts'

const VARINT = 0
const LENGTH_DELIMITED = 2
/** A dag-pb link with a hashed CID, a name and a size is no shorter. */
const ENTRY_BYTES = 43
/** A field counts for a record and its bytes as text, so that any directory that fits a block passes. A tiny one counts for more. */
const COST = { tiny: 256, record: 40, perByte: 2 } as const

export type Field = readonly [number: number, value: number | Uint8Array]

export function encodeFields(fields: readonly Field[]): Uint8Array {
  return concat(
    fields.flatMap(([number, value]) =>
      typeof value === 'number'
        ? [encodeVarint(number * 8 + VARINT), encodeVarint(value)]
        : [encodeVarint(number * 8 + LENGTH_DELIMITED), encodeVarint(value.length), value],
    ),
  )
}

/** Reads a message a field at a time, and refuses one with more fields than memory should hold. */
export class FieldReader {
  readonly #bytes: Uint8Array
  readonly #budget: MemoryBudget
  #at = 0

  constructor(bytes: Uint8Array, budget = new MemoryBudget(bytes, 'protobuf fields')) {
    this.#bytes = bytes
    this.#budget = budget
  }

  get position(): number {
    return this.#at
  }

  get isDone(): boolean {
    return this.#at >= this.#bytes.length
  }

  next(): Field {
    const tag = this.#varint()
    const value = this.#varint()
    if (tag % 8 === VARINT) {
      this.#budget.spend(COST.tiny)
      return [tag >>> 3, value]
    }
    if (tag % 8 !== LENGTH_DELIMITED || value > this.#bytes.length - this.#at)
      throw new TypeError('a protobuf field is cut off or of an unknown type')
    this.#budget.spend(value < ENTRY_BYTES ? COST.tiny : COST.record + COST.perByte * value)
    return [tag >>> 3, this.#bytes.subarray(this.#at, (this.#at += value))]
  }

  /** The numbers in a packed field of this message. Each counts as one of its fields. */
  unpack(packed: Uint8Array): number[] {
    const values: number[] = []
    for (const reader = new FieldReader(packed, this.#budget); !reader.isDone;) {
      this.#budget.spend(COST.tiny)
      values.push(reader.#varint())
    }
    return values
  }

  #varint(): number {
    let value = 0
    for (let scale = 1; !this.isDone && scale <= 2 ** 63; scale *= 128) {
      const byte = this.#bytes[this.#at++]
      value += (byte % 128) * scale
      if (byte < 128) return value
    }
    throw new TypeError('a protobuf number is cut off or too long')
  }
}

function encodeVarint(value: number): Uint8Array {
  const bytes: number[] = []
  let rest = value
  for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 128)
  return Uint8Array.of(...bytes, rest)
}
