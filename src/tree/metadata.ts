/** The values that metadata may hold, and copying and comparing them. */
import { CID } from 'multiformats/cid'
import { equalBytes, isBytes } from '../blocks/bytes.ts'
import { asMap, encodeCbor } from '../blocks/cbor.ts'
import { CborLink } from '../blocks/dag-cbor.ts'
import { toCid } from '../blocks/link.ts'

export type MetadataValue =
  | null
  | boolean
  | number
  | bigint
  | string
  | Uint8Array
  | CID
  | MetadataValue[]
  | { [key: string]: MetadataValue }

/** `created` and `modified` are whole Unix seconds. `executable: true` is the executable bit. */
export type Metadata = Record<string, MetadataValue>

const MAX_NESTING = 32

/** A deep copy, with decoded maps as objects. Throws a TypeError for what DAG-CBOR cannot hold. */
export function copyValue(value: unknown, depth = 0): MetadataValue {
  if (value === null || typeof value === 'string' || typeof value === 'boolean' || typeof value === 'bigint')
    return value
  if (typeof value === 'number' && Number.isFinite(value)) return value
  if (typeof value !== 'object')
    throw new TypeError(`metadata cannot hold ${typeof value === 'number' ? value : typeof value}`)
  if (depth > MAX_NESTING) throw new TypeError(`metadata is nested deeper than ${MAX_NESTING} levels`)
  if (isBytes(value)) return new Uint8Array(value)
  if (value instanceof CborLink) return toCid(value.link)
  if (Array.isArray(value)) return Array.from(value, (item) => copyValue(item, depth + 1))
  if (!(value instanceof Map) && Object.prototype.toString.call(value) !== '[object Object]') {
    const cid = CID.asCID(value)
    if (!cid) throw new TypeError(`metadata cannot hold a ${value.constructor.name}`)
    return cid
  }
  const copy: Metadata = {}
  for (const [key, item] of value instanceof Map ? asMap(value, 'metadata') : Object.entries(value)) {
    setValue(copy, key, copyValue(item, depth + 1))
  }
  // The codec would take such an object for a CID.
  if (copy['/'] != null && copy['/'] === copy.bytes) throw new TypeError('metadata cannot imitate a CID')
  return copy
}

export function readMetadata(value: unknown): Metadata {
  return copyValue(asMap(value, 'metadata')) as Metadata
}

/** Keys such as `constructor` and `__proto__` are ordinary keys here. */
export function getValue(metadata: Metadata, key: string): MetadataValue | undefined {
  return Object.hasOwn(metadata, key) ? metadata[key] : undefined
}

export function setValue(metadata: Metadata, key: string, value: MetadataValue | undefined): void {
  if (value === undefined) delete metadata[key]
  else if (key !== '__proto__') metadata[key] = value
  else Object.defineProperty(metadata, key, { value, enumerable: true, writable: true, configurable: true })
}

export function sameValue(a: MetadataValue | undefined, b: MetadataValue | undefined): boolean {
  if (typeof a !== 'object' || typeof b !== 'object') return a === b
  return equalBytes(encodeCbor(a), encodeCbor(b))
}

export function keysOf(...all: Metadata[]): string[] {
  return [...new Set(all.flatMap((metadata) => Object.keys(metadata)))]
}

export function sameMetadata(a: Metadata, b: Metadata): boolean {
  return a === b || keysOf(a, b).every((key) => sameValue(getValue(a, key), getValue(b, key)))
}

export function isTimestamp(key: string): boolean {
  return key === 'created' || key === 'modified'
}

export function sameApartFromTimes(a: Metadata, b: Metadata): boolean {
  return keysOf(a, b).every((key) => isTimestamp(key) || sameValue(getValue(a, key), getValue(b, key)))
}

export function modifiedTime(metadata: Metadata): number | undefined {
  return typeof metadata.modified === 'number' ? metadata.modified : undefined
}

export function latest(times: readonly (number | undefined)[]): number | undefined {
  const known = times.filter((time) => time !== undefined)
  return known.length > 0 ? Math.max(...known) : undefined
}
