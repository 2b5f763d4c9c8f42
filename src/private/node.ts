/** The plaintext of a private file or directory. */
import { fromBinary, toBinary } from '../blocks/bytes.ts'
import {
  asBytes,
  asCount,
  asLink,
  asLinks,
  asList,
  asMap,
  checkVersion,
  decoding,
  encodeCbor,
  optional,
} from '../blocks/cbor.ts'
import { CborLink, decodeValue } from '../blocks/dag-cbor.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'
import type { Link } from '../blocks/link.ts'
import { type Metadata, readMetadata } from '../tree/metadata.ts'
import { markFields, type Marks, readMarks } from '../tree/marks.ts'
import type { Kind } from '../tree/node.ts'
import { ChunkedContent, chunkedValue, readChunked } from './chunks/part.ts'
import { InlineContent, pinCountOf, type PrivateContent } from './content.ts'
import { levelFields, readLevel, readSnapshotRef, type SnapshotRef, type WrappedLevel } from './entries.ts'
import { TAG_BYTES } from './keys/address.ts'
import { entryLengthAt } from './entry-layout.ts'

const DIRECTORY = 'wnfs/priv/dir'
const FILE = 'wnfs/priv/file'

export const IDENTITY_BYTES = 12

export interface Backlink {
  readonly steps: number
  /** An earlier revision's CID, wrapped with that revision's temporal key. */
  readonly wrapped: Uint8Array
}

/** A parent under other keys, to which no backlink can lead. */
export interface Replaced {
  readonly id: Link
  /** This node's header CID, wrapped with that parent's temporal key: the writer could read what it names. */
  readonly proof: Uint8Array
  /** That of the parent's ratchet. */
  readonly position?: number
  /** If the parent was at another path: how many directories up the two paths meet, and the names down from there. */
  readonly from?: { readonly up: number; readonly wrappedNames: Uint8Array }
}

export interface PrivateBlock {
  readonly kind: Kind
  /** Whether it was written under that setting. */
  readonly isCompact: boolean
  readonly header: Link
  readonly backlinks: readonly Backlink[]
  readonly replaces: readonly Replaced[]
  readonly metadata: Metadata
  readonly entries: WrappedLevel
  readonly content: PrivateContent | undefined
  readonly mergeHistory: readonly Link[] | undefined
  readonly conflicts: readonly SnapshotRef[]
  readonly copyOf: Link | undefined
  /** Which file or directory it is, where its own header does not say: after a move, a rotation or a union. */
  readonly identities: readonly string[] | undefined
  /** Its parents in order, unless they are just the backlinks and then what it replaces. */
  readonly parents: readonly Link[] | undefined
  /** Tags of the tracks that were made apart and united with this one. Their holders may write on. */
  readonly absorbed: readonly string[]
  /** Written along with a version of its directory, and so no side write. */
  readonly nested: boolean
  /** See keys/address.ts. */
  readonly address: Uint8Array | undefined
  readonly marks: Marks
  /** See memo.ts. Other software writes none. */
  readonly memo: Uint8Array | undefined
}

export function decodePrivateBlock(plain: Uint8Array, link: Link): PrivateBlock {
  return decoding(link, 'a private file or directory', () => {
    const outer = asMap(decodeValue(plain, entryLengthAt), 'the block')
    const isFile = outer.has(FILE)
    if (outer.size !== 1) throw new TypeError('it should have its type as its only key')
    const fields = asMap(outer.get(isFile ? FILE : DIRECTORY), `${FILE} or ${DIRECTORY}`)
    const isCompact = checkVersion(fields.get('version'), '1.0', '2.0') === '2.0'
    const backlinks = asList(fields.get('previous'), 'previous').map(readBacklink)
    const replaces = (optional(fields.get('replaces'), 'replaces', asList) ?? []).map(readReplaced)
    if (backlinks.length + replaces.length > 4 * LIMITS.mergeHeads)
      throw limitError('the number of its parents', 4 * LIMITS.mergeHeads)
    return {
      kind: isFile ? 'file' : 'directory',
      isCompact,
      header: asLink(fields.get('headerCid'), 'headerCid'),
      backlinks,
      replaces,
      metadata: readMetadata(fields.get('metadata')),
      entries: isFile ? new Map() : readLevel(fields),
      content: isFile ? readContent(fields) : undefined,
      mergeHistory: optional(fields.get('mergeHistory'), 'mergeHistory', asLinks),
      conflicts: (optional(fields.get('conflicts'), 'conflicts', asList) ?? []).map(readSnapshotRef),
      copyOf: optional(fields.get('copyOf'), 'copyOf', asLink),
      identities: optional(fields.get('identities'), 'identities', asList)?.map(readIdentity),
      parents: optional(fields.get('parents'), 'parents', asLinks),
      absorbed: (optional(fields.get('absorbed'), 'absorbed', asList) ?? []).map(readTag),
      nested: fields.get('nested') === true,
      address: optional(fields.get('address'), 'address', asBytes),
      marks: readMarks(fields),
      memo: optional(fields.get('memo'), 'memo', asBytes),
    }
  })
}

function readBacklink(value: unknown): Backlink {
  const [steps, wrapped] = asList(value, 'each backlink')
  return { steps: asCount(steps, 'its steps'), wrapped: asBytes(wrapped, 'its CID') }
}

function readIdentity(value: unknown): string {
  return toBinary(asBytes(value, 'each identity', IDENTITY_BYTES))
}

function readTag(value: unknown): string {
  return toBinary(asBytes(value, 'each tag', TAG_BYTES))
}

function readReplaced(value: unknown): Replaced {
  const [cid, proof, position, up, names] = asList(value, 'each replaced node')
  const wrappedNames = optional(names, 'its path', asBytes)
  return {
    id: asLink(cid, 'its CID'),
    proof: asBytes(proof, 'its proof'),
    position: optional(position, 'its position', asCount),
    from: wrappedNames && { up: asCount(up, 'its path'), wrappedNames },
  }
}

function replacedFields({ id, proof, position, from }: Replaced): unknown[] {
  return [new CborLink(id), proof, position, ...(from ? [from.up, from.wrappedNames] : [])]
}

function readContent(fields: Map<string, unknown>): PrivateContent {
  const content = asMap(fields.get('content'), 'content')
  if (content.has('chunks')) return readChunked(content.get('chunks'))
  if (content.has('bytes')) return new InlineContent(asBytes(content.get('bytes'), 'bytes'))
  if (content.has('inline')) {
    const numbers = asList(asMap(content.get('inline'), 'inline').get('data'), 'data')
    const data = new Uint8Array(numbers.length)
    for (let i = 0; i < data.length; i++) {
      if (typeof numbers[i] === 'number') data[i] = numbers[i] as number
      if (data[i] !== numbers[i]) throw new TypeError('data should be a list of bytes')
    }
    return new InlineContent(data)
  }
  const external = asMap(content.get('external'), 'external')
  const key = asBytes(external.get('key'), 'key', 32)
  const blockCount = asCount(external.get('blockCount'), 'blockCount')
  const blockContentSize = asCount(external.get('blockContentSize'), 'blockContentSize')
  const digest = optional(fields.get('digest'), 'digest', (value, field) => asBytes(value, field, 32))
  const size = digest && asCount(fields.get('size'), 'size')
  if (blockContentSize === 0 || (size !== undefined && Math.ceil(size / blockContentSize) !== blockCount)) {
    throw new TypeError('its size, block size and block count do not agree')
  }
  if (blockCount * blockContentSize > LIMITS.fileBytes)
    throw limitError('its size in bytes', LIMITS.fileBytes)
  const baseName = asBytes(external.get('baseName'), 'baseName', 256)
  const pins = optional(fields.get('pins'), 'pins', asLinks)
  if (pins && pins.length !== pinCountOf(blockCount))
    throw new TypeError('its pins do not match its block count')
  return {
    pins,
    fingerprint: digest ? toBinary(digest) : `key ${toBinary(key)}`,
    size,
    digest,
    key,
    baseName,
    blockCount,
    blockContentSize,
  }
}

export function encodePrivateBlock(node: PrivateBlock): Uint8Array {
  const { content, mergeHistory, conflicts, copyOf, replaces } = node
  const fields = {
    version: node.isCompact ? '2.0.0' : '1.0.0',
    headerCid: new CborLink(node.header),
    previous: node.backlinks.map(({ steps, wrapped }) => [steps, wrapped]),
    metadata: node.metadata,
    memo: node.memo,
    ...(content ? contentFields(content, node.isCompact) : levelFields(node.entries)),
    ...(mergeHistory && { mergeHistory: mergeHistory.map((head) => new CborLink(head)) }),
    ...(conflicts.length > 0 && {
      conflicts: conflicts.map(({ id, snapshotKey }) => ({ contentCid: new CborLink(id), snapshotKey })),
    }),
    ...(replaces.length > 0 && { replaces: replaces.map(replacedFields) }),
    ...(copyOf && { copyOf: new CborLink(copyOf) }),
    ...(node.identities && { identities: node.identities.map(fromBinary) }),
    ...(node.parents && { parents: node.parents.map((parent) => new CborLink(parent)) }),
    ...(node.absorbed.length > 0 && { absorbed: node.absorbed.map(fromBinary) }),
    ...(node.nested && { nested: true }),
    ...(node.address && { address: node.address }),
    ...markFields(node.marks),
  }
  return encodeCbor({ [content ? FILE : DIRECTORY]: fields })
}

function contentFields(content: PrivateContent, isCompact: boolean): object {
  if (content instanceof ChunkedContent) return { content: { chunks: chunkedValue(content) } }
  if (content instanceof InlineContent && isCompact) return { content: { bytes: content.data } }
  if (content instanceof InlineContent)
    return { size: content.size, content: { inline: { data: Array.from(content.data) } } }
  const { key, baseName, blockCount, blockContentSize, size, digest, pins } = content
  return {
    content: { external: { key, baseName, blockCount, blockContentSize } },
    ...(digest && { size, digest }),
    ...(pins && { pins: pins.map((pin) => new CborLink(pin)) }),
  }
}
