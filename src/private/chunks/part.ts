/**
 * Private content in the compact format: a list of chunks, each under a key of its own. A long list is cut into
 * *pages*, which are sealed and listed as chunks are.
 */
import { toBinary } from '../../blocks/bytes.ts'
import { asBytes, asCount, asLink, asList, asMap, optional } from '../../blocks/cbor.ts'
import { CborLink } from '../../blocks/dag-cbor.ts'
import { LIMITS, limitError } from '../../blocks/limits.ts'
import type { Link } from '../../blocks/link.ts'
import { MAX_CHUNK_BYTES, MIN_CHUNK_BYTES } from '../../tree/cutting.ts'
import type { Content } from '../../tree/node.ts'

/** Far more than a file of the largest size needs. */
const MAX_HEIGHT = 8

/** A chunk or a page. */
export interface Part {
  readonly link: Link
  readonly key: Uint8Array
  /** The bytes of the file that it stands for. */
  readonly size: number
  /** SHA-256 of its plain bytes, by which a rewrite knows it again. */
  readonly hash: Uint8Array
}

export interface PartList {
  readonly parts: readonly Part[]
  /** The levels of pages between this list and the chunks. */
  readonly height: number
}

export class ChunkedContent implements Content, PartList {
  readonly parts: readonly Part[]
  readonly height: number
  readonly size: number
  /** SHA-256 of all the plain bytes, as in the default format. */
  readonly digest: Uint8Array
  /** Decides where it is cut. A file that is too short to cut has none. */
  readonly secret: Uint8Array | undefined
  /** The parts, at any height, that are in no forest yet. */
  unfiled: readonly Part[] = []
  /** Whether a chunk of the version before it was damaged, and had to be stored anew. */
  mends = false

  constructor({ parts, height }: PartList, digest: Uint8Array, secret: Uint8Array | undefined) {
    this.parts = parts
    this.height = height
    this.size = sizeOfParts(parts)
    this.digest = digest
    this.secret = secret
  }

  get fingerprint(): string {
    return toBinary(this.digest)
  }
}

export function sizeOfParts(parts: readonly Part[]): number {
  return parts.reduce((total, { size }) => total + size, 0)
}

export function partsValue(parts: readonly Part[]): unknown[] {
  return parts.map(({ link, key, size, hash }) => [new CborLink(link), key, size, hash])
}

export function chunkedValue({ parts, height, digest, secret }: ChunkedContent): object {
  return { parts: partsValue(parts), height, digest, ...(secret && { secret }) }
}

/** This and the next are for use inside `decodeCbor`. */
export function readChunked(value: unknown): ChunkedContent {
  const fields = asMap(value, 'chunks')
  const height = asCount(fields.get('height'), 'height')
  if (height > MAX_HEIGHT) throw limitError('the height of its pages', MAX_HEIGHT)
  const content = new ChunkedContent(
    readParts(fields.get('parts'), height),
    asBytes(fields.get('digest'), 'digest', 32),
    optional(fields.get('secret'), 'secret', (secret, field) => asBytes(secret, field, 32)),
  )
  if (content.size > LIMITS.fileBytes) throw limitError('its size in bytes', LIMITS.fileBytes)
  return content
}

/** Only a last part may be short, so that a few pages cannot describe a billion chunks of one byte. */
export function readParts(value: unknown, height: number): PartList {
  const parts = asList(value, 'parts').map(readPart)
  const fits = ({ size }: Part, index: number): boolean =>
    size >= (index === parts.length - 1 ? 1 : MIN_CHUNK_BYTES) && (height > 0 || size <= MAX_CHUNK_BYTES)
  if (!parts.every(fits)) throw new TypeError('it has a part that is too short or too long')
  return { parts, height }
}

function readPart(value: unknown): Part {
  const [cid, key, size, hash] = asList(value, 'each part')
  return {
    link: asLink(cid, 'its CID'),
    key: asBytes(key, 'its key', 32),
    size: asCount(size, 'its size'),
    hash: asBytes(hash, 'its hash', 32),
  }
}
