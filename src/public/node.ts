/** The wire format of public files and directories. */
import { fromBinary } from '../blocks/bytes.ts'
import {
  asBytes,
  asCount,
  asLink,
  asLinks,
  asMap,
  checkVersion,
  decodeCbor,
  encodeCbor,
  optional,
} from '../blocks/cbor.ts'
import { checkCborItems } from '../blocks/cbor-guard.ts'
import { canonicalOrder, CborWriter } from '../blocks/cbor-writer.ts'
import { type Link, readLink } from '../blocks/link.ts'
import { checkReadable, isHuge } from '../blocks/memory-budget.ts'
import { readAncestry } from '../history/stored-version.ts'
import { type Metadata, readMetadata } from '../tree/metadata.ts'
import { nameBytes } from '../tree/names.ts'
import { readMarks } from '../tree/marks.ts'
import { isFork } from '../tree/shards.ts'
import type { PublicBlock } from './block.ts'
import { decodePlainNode } from './plain-node.ts'
import { forkValue, readLevel } from './shard.ts'

const DIRECTORY = 'wnfs/pub/dir'
const FILE = 'wnfs/pub/file'

const NO_LINKS = new Map<string, never>()

export function decodePublicBlock(bytes: Uint8Array, link: Link): PublicBlock {
  return decodeWithEntries(bytes, link, (entry) => entry)
}

export function decodeWithEntries<Entry>(
  bytes: Uint8Array,
  link: Link,
  toEntry: (link: Link) => Entry,
): PublicBlock<Entry> {
  // The short cut has no guard against too many entries.
  const plain = isHuge(bytes) ? undefined : decodePlainNode(bytes, toEntry)
  return plain ?? decodeAnyNode(bytes, link, toEntry)
}

export function decodeAnyNode<Entry>(
  bytes: Uint8Array,
  link: Link,
  toEntry: (link: Link) => Entry,
): PublicBlock<Entry> {
  return decodeCbor(bytes, link, 'a public file or directory', (value) => {
    const outer = asMap(value, 'the block')
    const isFile = outer.has(FILE)
    if (outer.size !== 1) throw new TypeError('it should have its type as its only key')
    const fields = asMap(outer.get(isFile ? FILE : DIRECTORY), `${FILE} or ${DIRECTORY}`)
    checkVersion(fields.get('version'), fields.has('shards') ? '2.0' : '1.0')
    const { previous, mergeHistory } = readAncestry(fields)
    return {
      kind: isFile ? 'file' : 'directory',
      previous,
      mergeHistory,
      metadata: readMetadata(fields.get('metadata')),
      entries: isFile ? NO_LINKS : readLevel(fields, toEntry),
      content: isFile ? asLink(fields.get('userland'), 'userland') : undefined,
      ...(fields.has('fingerprint') && {
        fingerprint: readLink(asBytes(fields.get('fingerprint'), 'fingerprint')),
      }),
      size: optional(fields.get('size'), 'size', asCount),
      conflicts: optional(fields.get('conflicts'), 'conflicts', asLinks) ?? [],
      marks: readMarks(fields),
    }
  })
}

const writer = new CborWriter()
const TRUE = Uint8Array.of(0xf5)

/** The keys are written in canonical order. */
export function encodePublicBlock(node: PublicBlock<{ id: string }>): Uint8Array {
  const { size, content, fingerprint, entries, conflicts, mergeHistory } = node
  const { time, forced, applyDeletes, compact, derived, resolved, mergedText } = node.marks
  // First, so that a failure leaves nothing in the shared writer.
  const metadata = hasOnlyTimes(node.metadata) ? undefined : encodeCbor(node.metadata)

  writer
    .map(1)
    .text(content ? FILE : DIRECTORY)
    .map(fieldCount(node))
  if (size !== undefined) writer.text('size').count(size)
  if (time !== undefined) writer.text('time').count(time)
  if (forced) writer.text('forced').encoded(TRUE)
  if (isFork(entries)) writer.text('shards').encoded(encodeCbor(forkValue(entries)))
  if (compact) writer.text('compact').encoded(TRUE)
  if (applyDeletes) writer.text('deletes').text('apply')
  if (derived) writer.text('derived').encoded(encodeCbor(derived))
  writer
    .text('version')
    .text(isFork(entries) ? '2.0.0' : '1.0.0')
    .text('metadata')
  if (metadata) writer.encoded(metadata)
  else writeTimes(node.metadata)
  writer.text('previous').links(node.previous)
  if (resolved) writer.text('resolved').encoded(TRUE)
  if (content) writer.text('userland').link(content)
  else if (!isFork(entries)) writeEntries(entries)
  if (conflicts.length > 0) writer.text('conflicts').links(conflicts)
  if (mergedText) writer.text('mergedText').encoded(TRUE)
  if (fingerprint) writer.text('fingerprint').bytes(fromBinary(fingerprint))
  if (mergeHistory) writer.text('mergeHistory').links(mergeHistory)
  const bytes = writer.take()
  checkReadable(bytes, checkCborItems)
  return bytes
}

function fieldCount({ size, fingerprint, conflicts, mergeHistory, marks }: PublicBlock<unknown>): number {
  const { time, forced, applyDeletes, compact, derived, resolved, mergedText } = marks
  const extras = [
    size !== undefined,
    time !== undefined,
    forced,
    applyDeletes,
    compact,
    fingerprint,
    derived,
    resolved,
    conflicts.length,
    mergedText,
    mergeHistory,
  ]
  return 4 + extras.filter(Boolean).length
}

function writeTimes({ created, modified }: Metadata): void {
  writer.map(2)
  writer.text('created').count(created as number)
  writer.text('modified').count(modified as number)
}

function hasOnlyTimes(metadata: Metadata): boolean {
  const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0
  return Object.keys(metadata).length === 2 && isCount(metadata.created) && isCount(metadata.modified)
}

/** ASCII names that were read from a block can be written back as they stand. */
function isInOrder(names: Iterable<string>): boolean {
  let last = ''
  for (const name of names) {
    if (canonicalOrder(last, name) > 0) return false
    for (let i = 0; i < name.length; i++) if (name.charCodeAt(i) >= 0x80) return false
    last = name
  }
  return true
}

function writeEntries(entries: ReadonlyMap<string, { id: string }>): void {
  writer.text('userland')
  if (isInOrder(entries.keys())) {
    writer.map(entries.size)
    return entries.forEach(({ id }, name) => writer.text(name).link(id as Link))
  }
  const rows: { key: string; link: Link }[] = []
  entries.forEach(({ id }, name) => rows.push({ key: nameBytes(name), link: id as Link }))
  rows.sort((a, b) => canonicalOrder(a.key, b.key))
  writer.map(rows.length)
  for (const { key, link } of rows) writer.text(key).link(link)
}
