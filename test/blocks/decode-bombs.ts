/** The process with a small heap in bombs.test.ts. It prints what became of each block. */
import { CborLink, encodeCbor } from '../../src/blocks/dag-cbor.ts'
import { WnfsError } from '../../src/blocks/errors.ts'
import { DAG_CBOR, type Link, linkFor } from '../../src/blocks/link.ts'
import { decodePrivateBlock } from '../../src/private/node.ts'
import { decodePublicBlock } from '../../src/public/node.ts'
import { decodeUnixfs } from '../../src/public/unixfs.ts'

type Decode = (bytes: Uint8Array, link: Link) => unknown

const MIB = 2 ** 20
const LIMIT = 64 * MIB - 64
const link = linkFor(DAG_CBOR, new Uint8Array())
const hex = (text: string): Buffer => Buffer.from(text, 'hex')
const CID = Buffer.from(link, 'latin1').toString('hex')

/** The start of a CBOR item whose length is 256 or more. `wide` is its first byte if that takes four bytes. */
function head(wide: number, length: number): Buffer {
  const width = length < 2 ** 16 ? 2 : 4
  const bytes = Buffer.alloc(1 + width, width === 2 ? wide - 1 : wide)
  bytes.writeUIntBE(length, 1, width)
  return bytes
}

function varint(value: number): Buffer {
  return Buffer.from([0, 7, 14, 21].map((shift) => ((value >> shift) & 127) | (shift < 21 ? 128 : 0)))
}

/** All blocks are made here in turn, since fresh memory would take most of the test's time. */
const scratch = Buffer.allocUnsafe(64 * MIB)

/** As many of an item as fit in `size` bytes, after an opening that is told their length. */
function repeated(item: Buffer, size: number, opening: (length: number) => Buffer = () => hex('')): Buffer {
  const length = size - (size % item.length)
  const start = opening(length).copy(scratch)
  return scratch.fill(item, start, start + length).subarray(0, start + length)
}

const fieldHead = (tag: number, length: number): Buffer => Buffer.concat([Buffer.of(tag), varint(length)])
const messageOf = (item: Buffer, size: number): Buffer =>
  repeated(item, size, (length) => fieldHead(0x0a, length))
const listOf = (item: string, size: number): Buffer =>
  repeated(hex(item), size, (length) => head(0x9a, length / (item.length / 2)))

/** A directory of `count` entries with the same value, named by number. */
function directory(type: string, fields: object, key: string, value: unknown, count: number): Buffer {
  const marker = encodeCbor('the entries')
  const outer = Buffer.from(
    encodeCbor({ [type]: { version: '1.0.0', metadata: {}, previous: [], ...fields, [key]: 'the entries' } }),
  )
  const entry = Buffer.concat([encodeCbor('0000000'), encodeCbor(value)])
  const entries = Buffer.alloc(count * entry.length, entry)
  for (let i = 0; i < count; i++) entries.write(String(i), i * entry.length + 8 - String(i).length)
  const at = outer.indexOf(marker)
  return Buffer.concat([
    outer.subarray(0, at),
    head(0xba, count),
    entries,
    outer.subarray(at + marker.length),
  ])
}

function report(name: string, decode: Decode, bytes: Uint8Array): void {
  try {
    decode(bytes, link)
    console.log(`${name}: read`)
  } catch (error) {
    if (!(error instanceof WnfsError)) throw error
    console.log(`${name}: ${error.code} ${error.message}`)
  }
}

const CBOR_ITEMS = {
  maps: 'a0',
  lists: '80',
  'lists of one': '8100',
  'byte strings': '4100',
  texts: '626162',
  'longer texts': `781f${'61'.repeat(31)}`,
  numbers: '00',
  floats: 'f93e00',
  'tiny CIDs': 'd82a450001550000',
}

function bombs(): void {
  for (const size of [2, 29, 57]) report('maps', decodePublicBlock, listOf('a0', size * MIB))
  for (const [name, item] of Object.entries(CBOR_ITEMS)) report(name, decodePublicBlock, listOf(item, LIMIT))
  report('private maps', decodePrivateBlock, listOf('a0', LIMIT))
  for (const opening of ['81', 'a1', 'd82a'])
    report('nesting', decodePublicBlock, repeated(hex(opening), LIMIT))
  report('empty links', decodeUnixfs, repeated(hex('1200'), LIMIT))
  report('tiny links', decodeUnixfs, repeated(hex('12060a0401550000'), LIMIT))
  report('sizes', decodeUnixfs, messageOf(hex('2000'), LIMIT))
  const packed = Buffer.concat([fieldHead(0x22, 60_000), Buffer.alloc(60_000)])
  report('packed sizes', decodeUnixfs, messageOf(packed, 16 * MIB))
  const entry = hex('6161d82a450001550000')
  report(
    'tiny entries',
    decodePublicBlock,
    repeated(entry, LIMIT, (length) => head(0xba, length / entry.length)),
  )
}

/** Blocks of 2 MiB, which have a quarter of the largest allowance: nearly as many items as pass, then a few more. */
function nearMisses(): void {
  const counts = { maps: 231_000, 'byte strings': 178_000, 'longer texts': 48_500, numbers: 2_090_000 }
  for (const [name, most] of Object.entries(counts)) {
    const item = CBOR_ITEMS[name as keyof typeof counts]
    for (const count of [most, Math.ceil(most * 1.02)]) {
      const list = listOf(item, (count * item.length) / 2)
      const padding = Buffer.alloc(Math.max(2 * MIB - list.length, 256))
      report(name, decodePublicBlock, Buffer.concat([hex('82'), head(0x5a, padding.length), padding, list]))
    }
  }
}

function realBlocks(): void {
  const [key, wrapped, cid] = [new Uint8Array(32), new Uint8Array(40), new CborLink(link)]
  const entry = { label: key, contentCid: cid, snapshotKey: key, temporalKey: wrapped }
  report(
    'private',
    decodePrivateBlock,
    directory('wnfs/priv/dir', { headerCid: cid }, 'entries', entry, 25_000),
  )
  report('public', decodePublicBlock, directory('wnfs/pub/dir', {}, 'userland', cid, 250_000))
  const links = Buffer.alloc(50_000 * 46, hex(`122c0a24${CID}120261621801`))
  report('pretty', decodeUnixfs, Buffer.concat([links, hex('0a020801')]))
}

;({ bombs, nearMisses, realBlocks })[process.argv[2]]!()
