/** Picks decoded DAG-CBOR apart with checks, and names the block that fails one. */
import { CID } from 'multiformats/cid'
import { isBytes } from './bytes.ts'
import { CborLink, decodeValue } from './dag-cbor.ts'
import { messageOf, quote, WnfsError } from './errors.ts'
import { blockError, type Link, MAX_LINK_BYTES, toLink } from './link.ts'

export { encodeCbor } from './dag-cbor.ts'

/**
 * Decodes a DAG-CBOR block and hands it to `read`, which picks it apart with the `as…` checks below.
 * Whatever goes wrong comes out as one error that names the block and what it should have been.
 */
export function decodeCbor<T>(bytes: Uint8Array, link: Link, what: string, read: (value: unknown) => T): T {
  return decoding(link, what, () => read(decodeValue(bytes)))
}

/** As `decodeCbor`, for any other parser. */
export function decoding<T>(link: Link, what: string, parse: () => T): T {
  try {
    return parse()
  } catch (error) {
    if (error instanceof WnfsError)
      throw error.cid ? error : blockError(error.code, link, `is refused: ${error.message}`)
    throw blockError('INVALID_DATA', link, `is not ${what}: ${quote(messageOf(error)).slice(1, -1)}`, error)
  }
}

function expected(field: string, shape: string): never {
  throw new TypeError(`${field} should be ${shape}`)
}

export function asMap(value: unknown, field: string): Map<string, unknown> {
  if (!(value instanceof Map)) expected(field, 'a map')
  for (const key of value.keys()) if (typeof key !== 'string') expected(`each key of ${field}`, 'text')
  return value
}

export function asList(value: unknown, field: string): unknown[] {
  return Array.isArray(value) ? value : expected(field, 'a list')
}

export function asLink(value: unknown, field: string): Link {
  const link = value instanceof CborLink ? value.link : value instanceof CID ? toLink(value) : undefined
  return link !== undefined && link.length <= MAX_LINK_BYTES ? link : expected(field, 'a CID')
}

export function asLinks(value: unknown, field: string): Link[] {
  return asList(value, field).map((item) => asLink(item, field))
}

export function asBytes(value: unknown, field: string, length?: number): Uint8Array {
  if (!isBytes(value)) expected(field, 'bytes')
  return length === undefined || value.length === length ? value : expected(field, `${length} bytes long`)
}

export function asCount(value: unknown, field: string): number {
  return Number.isSafeInteger(value) && (value as number) >= 0
    ? (value as number)
    : expected(field, 'a count')
}

export function optional<T>(
  value: unknown,
  field: string,
  as: (value: unknown, field: string) => T,
): T | undefined {
  return value === undefined ? undefined : as(value, field)
}

/** Accepts these releases with any patch number, as rs-wnfs does, and says which it is. */
export function checkVersion(value: unknown, ...releases: string[]): string {
  if (typeof value !== 'string') expected('version', 'text')
  const release = value.replace(/\.\d+$/, '')
  if (releases.includes(release)) return release
  throw new WnfsError(
    'UNSUPPORTED_VERSION',
    `its format version is ${quote(value)}, and this release reads ${releases.join('.x and ')}.x`,
  )
}
