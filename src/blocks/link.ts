/** CIDs as the package holds them, and the check of a block against its CID. */
import { sha256Binary, sha512 } from '#platform'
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

const IDENTITY = 0x00
const SHA2_256 = 0x12
const SHA2_512 = 0x13
const BLAKE3 = 0x1e
const DIGEST_BYTES = 32
/** The most that an identity CID may carry. */
const MAX_INLINE_BYTES = 128
/** That, behind a version, the longest codec, and the hash's code and length. */
export const MAX_LINK_BYTES = MAX_INLINE_BYTES + 12

/** Whether a CID has the shape that nearly all have, for which the parser is spared. */
function isPlain(cid: Uint8Array): boolean {
  return cid.length === 36 && cid[0] === 1 && cid[1] < 0x80 && cid[2] < 0x80 && cid[3] === DIGEST_BYTES
}

/** Throws unless the bytes are a CID. */
export function readLink(bytes: Uint8Array): Link {
  return isPlain(bytes) ? (toBinary(bytes) as Link) : toLink(CID.decode(bytes))
}

export function toLink(cid: CID): Link {
  return toBinary(cid.bytes) as Link
}

export function toCid(link: Link): CID {
  const bytes = fromBinary(link)
  if (!isPlain(bytes)) return CID.decode(bytes)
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

/** Whether the link is an identity CID, which carries its block and so needs no store. */
export function isInline(link: Link): boolean {
  if (link.charCodeAt(0) !== 1) return false
  let codecEnd = 1
  while (link.charCodeAt(codecEnd) >= 0x80) codecEnd++
  return link.charCodeAt(codecEnd + 1) === IDENTITY && toCid(link).multihash.size <= MAX_INLINE_BYTES
}

/** The block that an identity CID carries. */
export function inlineBlock(link: Link): Uint8Array | undefined {
  return isInline(link) ? toCid(link).multihash.digest.slice() : undefined
}

/** Throws unless the bytes are the ones that the link names. `sha256` is their digest, if it is known. */
export function verifyBlock(link: Link, bytes: Uint8Array, sha256?: string): void {
  const matches = matchesHash(link, bytes, sha256)
  if (matches === undefined) {
    const known = `SHA2-256, SHA2-512 or BLAKE3, nor inline with up to ${MAX_INLINE_BYTES} bytes`
    throw blockError('INVALID_DATA', link, `is not hashed with ${known}`)
  }
  if (!matches) throw blockError('CORRUPT_BLOCK', link, 'does not match its hash')
}

/** `undefined` for a hash function that is not read. */
export function matchesHash(link: Link, bytes: Uint8Array, sha256?: string): boolean | undefined {
  // Any other length needs the parser. Nest's root links to a block whose codec takes two bytes.
  const { code, size } =
    link.length === 36 && link.charCodeAt(1) < 0x80
      ? { code: link.charCodeAt(2), size: link.charCodeAt(3) }
      : toCid(link).multihash
  if (code === SHA2_256 && size === DIGEST_BYTES) return link.endsWith(sha256 ?? sha256Binary(bytes))
  if (code === BLAKE3 && size === DIGEST_BYTES) return link.endsWith(toBinary(blake3(bytes)))
  if (code === SHA2_512 && size === 2 * DIGEST_BYTES) return link.endsWith(toBinary(sha512(bytes)))
  return isInline(link) ? bytes.length === size && link.endsWith(toBinary(bytes)) : undefined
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
