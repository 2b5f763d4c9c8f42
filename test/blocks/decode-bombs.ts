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

function head(first: number, argument: number): Buffer {
  const bytes = Buffer.alloc(5, first)
  bytes.writeUInt32BE(argument, 1)
  return bytes
}

function varint(value: number): Buffer {
  return Buffer.from([0, 7, 14, 21].map((shift) => ((value >> shift) & 127) | (shift < 21 ? 128 : 0)))
}

const repeated = (item: Buffer, size: number): Buffer => Buffer.alloc(size - (size % item.length), item)
const field = (tag: number, body: Buffer): Buffer =>
  Buffer.concat([Buffer.of(tag), varint(body.length), body])

function listOf(item: string, size: number): Buffer {
  const body = repeated(hex(item), size)
  return Buffer.concat([head(0x9a, body.length / (item.length / 2)), body])
}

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
  report('sizes', decodeUnixfs, field(0x0a, repeated(hex('2000'), LIMIT)))
  report('packed sizes', decodeUnixfs, field(0x0a, repeated(field(0x22, Buffer.alloc(60_000)), 16 * MIB)))
  report(
    'entries',
    decodePublicBlock,
    directory(
      'wnfs/pub/dir',
      { metadata: { created: 0, modified: 0 } },
      'userland',
      new CborLink(link),
      1_360_000,
    ),
  )
}

/** As many as the guard lets through, beside a byte string that brings the block to its full allowance. */
function nearMisses(): void {
  const padding = Buffer.concat([head(0x5a, 21 * MIB), Buffer.alloc(21 * MIB)])
  const counts = { maps: 925_000, 'byte strings': 710_000, 'longer texts': 194_000, numbers: 8_300_000 }
  for (const [name, count] of Object.entries(counts)) {
    const item = CBOR_ITEMS[name as keyof typeof counts]
    report(
      name,
      decodePublicBlock,
      Buffer.concat([hex('82'), padding, listOf(item, (count * item.length) / 2)]),
    )
  }
}

function realBlocks(): void {
  const [key, wrapped, cid] = [new Uint8Array(32), new Uint8Array(40), new CborLink(link)]
  const entry = { label: key, contentCid: cid, snapshotKey: key, temporalKey: wrapped }
  report(
    'private',
    decodePrivateBlock,
    directory('wnfs/priv/dir', { headerCid: cid }, 'entries', entry, 100_000),
  )
  report('public', decodePublicBlock, directory('wnfs/pub/dir', {}, 'userland', cid, 500_000))
  const links = Buffer.alloc(200_000 * 46, hex(`122c0a24${CID}120261621801`))
  report('pretty', decodeUnixfs, Buffer.concat([links, hex('0a020801')]))
}

;({ bombs, nearMisses, realBlocks })[process.argv[2]]!()
