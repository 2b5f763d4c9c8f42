/** Spells results for --json. */
import { WnfsError } from '../blocks/errors.ts'
import { showText } from './text.ts'

/** A library result as JSON: CIDs as strings, bytes as base64, integers past 2^53 as decimal strings. */
export function toJson(document: unknown, indent?: number): string {
  // JSON leaves some control characters as they are. Escaped, they parse to the same text.
  return showText(JSON.stringify(document, plainValue, indent))
}

function plainValue(this: Record<string, unknown>, key: string, converted: unknown): unknown {
  // `converted` has been through `toJSON`, which makes a CID an object.
  const value = this[key]
  if (typeof value === 'bigint') return value.toString()
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64')
  if (value instanceof WnfsError) {
    return { code: value.code, message: value.message, path: value.path, cid: value.cid }
  }
  return isCid(value) ? value.toString() : converted
}

/** By its shape, so that printing JSON does not load the CID library. Decoded maps hold no functions. */
function isCid(value: unknown): value is { toString(): string } {
  return typeof (value as { toV1?: unknown } | null | undefined)?.toV1 === 'function'
}
