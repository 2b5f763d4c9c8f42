import { sha256Binary } from '#platform'
import { blake3 } from '@noble/hashes/blake3.js'
import * as base2 from 'multiformats/bases/base2'
import * as base8 from 'multiformats/bases/base8'
import * as base10 from 'multiformats/bases/base10'
import * as base16 from 'multiformats/bases/base16'
import * as base32 from 'multiformats/bases/base32'
import * as base36 from 'multiformats/bases/base36'
import * as base58 from 'multiformats/bases/base58'
import * as base64 from 'multiformats/bases/base64'
import { CID, type MultibaseDecoder } from 'multiformats/cid'
import { Digest } from 'multiformats/hashes/digest'
import { fromBinary, toBinary } from './bytes.ts'
import { quote, WnfsError } from './errors.ts'

/**
 * A CID inside the package: its bytes as a binary string. Links compare with `===`, sort in the
 * byte order that the merge rules call for, and are cheap map keys. Callers only ever see CIDs.
 */
export type Link = string & { readonly isLink: true }

export const RAW = 0x55
export const DAG_PB = 0x70
export const DAG_CBOR = 0x71
export type Codec = typeof RAW | typeof DAG_PB | typeof DAG_CBOR

const SHA2_256 = 0x12
const BLAKE3 = 0x1e
const DIGEST_BYTES = 32

export function toLink(cid: CID): Link {
  return toBinary(cid.bytes) as Link
}

export function toCid(link: Link): CID {
  const bytes = fromBinary(link)
  if (bytes.length !== 36 || bytes[0] !== 1 || bytes[1] > 0x7f || bytes[3] !== DIGEST_BYTES) {
    return CID.decode(bytes)
  }
  // Nearly every CID has this shape, and every block access makes one, so the parser is spared.
  const multihash = bytes.subarray(2)
  return new CID(
    1,
    bytes[1],
    new Digest(
      bytes[2],
      DIGEST_BYTES,
      bytes.subarray(4) as Uint8Array<ArrayBuffer>,
      multihash as Uint8Array<ArrayBuffer>,
    ),
    bytes,
  )
}

export function showLink(link: Link): string {
  return toCid(link).toString()
}

export function codecOf(link: Link): number {
  return link.length === 36 && link.charCodeAt(0) === 1 ? link.charCodeAt(1) : toCid(link).code
}

/** The link under which we store these bytes. */
export function linkFor(codec: Codec, bytes: Uint8Array, sha256?: string): Link {
  return (String.fromCharCode(1, codec, SHA2_256, DIGEST_BYTES) + (sha256 ?? sha256Binary(bytes))) as Link
}

/** Throws unless the bytes are the ones that the link names. `sha256` is their digest, if it is known. */
export function verifyBlock(link: Link, bytes: Uint8Array, sha256?: string): void {
  // Any other length needs the parser. Nest's root links to a block whose codec takes two bytes.
  const isPlain = link.length === 36 && link.charCodeAt(1) < 0x80
  const { code: hash, size } = isPlain
    ? { code: link.charCodeAt(2), size: link.charCodeAt(3) }
    : toCid(link).multihash
  if (size !== DIGEST_BYTES || (hash !== SHA2_256 && hash !== BLAKE3)) {
    throw blockError('INVALID_DATA', link, 'is not hashed with SHA2-256 or BLAKE3')
  }
  const digest = hash === SHA2_256 ? (sha256 ?? sha256Binary(bytes)) : toBinary(blake3(bytes))
  if (!link.endsWith(digest)) throw blockError('CORRUPT_BLOCK', link, 'does not match its hash')
}

export function blockError(code: WnfsError['code'], link: Link, problem: string, cause?: unknown): WnfsError {
  const cid = toCid(link)
  return new WnfsError(code, `Block ${cid.toString()} ${problem}`, { cid, cause })
}

/** Takes a CID from any copy of multiformats, or one as people paste it: in any base, with stray spaces. */
export function parseLink(input: CID | string): Link {
  // `JSON.stringify` turns a CID into `{ "/": text }`.
  const text: unknown = typeof input === 'string' ? input : input?.['/']
  const cid = typeof text === 'string' ? parseText(text.trim()) : CID.asCID(input)
  if (!cid) throw new WnfsError('INVALID_ARGUMENT', `${quote(String(input))} is not a CID`)
  return toLink(cid)
}

function parseText(text: string): CID | undefined {
  // Named one by one: the full list brings an emoji alphabet, which is 2 KB of a browser's download.
  const bases = Object.values({
    ...base2,
    ...base8,
    ...base10,
    ...base16,
    ...base32,
    ...base36,
    ...base58,
    ...base64,
  })
  const base = bases.find(({ prefix }) => text.startsWith(prefix))
  try {
    return CID.parse(text, base?.decoder as MultibaseDecoder<string> | undefined)
  } catch {
    return undefined
  }
}
