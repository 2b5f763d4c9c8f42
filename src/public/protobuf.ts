/** The two protobuf wire types that UnixFS uses. */
import { decode, type PBNode } from '@ipld/dag-pb'
import { concat } from '../blocks/bytes.ts'

const VARINT = 0
const LENGTH_DELIMITED = 2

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

export function decodeFields(bytes: Uint8Array): Field[] {
  const fields: Field[] = []
  const cursor = { at: 0 }
  while (cursor.at < bytes.length) {
    checkCount(fields, bytes)
    const tag = readVarint(bytes, cursor)
    const value = readVarint(bytes, cursor)
    if (tag % 8 === VARINT) fields.push([tag >>> 3, value])
    else if (tag % 8 === LENGTH_DELIMITED && value <= bytes.length - cursor.at) {
      fields.push([tag >>> 3, bytes.subarray(cursor.at, (cursor.at += value))])
    } else throw new TypeError('a protobuf field is cut off or of an unknown type')
  }
  return fields
}

/** The library's decoder, for a block that has no more links than its size has room for. */
export function decodeDagPb(bytes: Uint8Array): PBNode {
  decodeFields(bytes)
  return decode(bytes)
}

/** A field of two bytes takes a hundred in memory. Real blocks of many fields have a CID in each. */
function checkCount(items: readonly unknown[], bytes: Uint8Array): void {
  if (items.length > 2 ** 16 + bytes.length / 32)
    throw new TypeError('it has too many protobuf fields for its size')
}

export function decodePacked(bytes: Uint8Array): number[] {
  const values: number[] = []
  for (const cursor = { at: 0 }; cursor.at < bytes.length;) {
    checkCount(values, bytes)
    values.push(readVarint(bytes, cursor))
  }
  return values
}

function encodeVarint(value: number): Uint8Array {
  const bytes: number[] = []
  let rest = value
  for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 128)
  return Uint8Array.of(...bytes, rest)
}

function readVarint(bytes: Uint8Array, cursor: { at: number }): number {
  let value = 0
  for (let scale = 1; cursor.at < bytes.length && scale <= 2 ** 63; scale *= 128) {
    const byte = bytes[cursor.at++]
    value += (byte % 128) * scale
    if (byte < 128) return value
  }
  throw new TypeError('a protobuf number is cut off or too long')
}
