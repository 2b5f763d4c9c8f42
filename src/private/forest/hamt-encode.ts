// Every private version rewrites a few paths of the trie. The general encoder would need a CID object
// for each of their links, so this one writes the same DAG-CBOR straight from the nodes.
import type { Link } from '../../blocks/link.ts'
import type { Entry, HamtNode } from './hamt-node.ts'

const BYTES = 0x40
const LIST = 0x80
const TAG = 0xc0
const CID_TAG = 42
const NOTHING = new Uint8Array()

/** The root node sits inside its forest's block, between `before` and `after`. */
export function encodeNode(
  node: HamtNode<Entry>,
  before: Uint8Array = NOTHING,
  after: Uint8Array = NOTHING,
): Uint8Array {
  const bytes = new Uint8Array(before.length + sizeOf(node) + after.length)
  bytes.set(before)
  let mask = 0
  let pointers = 0
  for (let i = 0; i < node.length; i++) {
    if (node[i] === undefined) continue
    mask |= 1 << i
    pointers++
  }
  let at = writeHead(bytes, writeHead(bytes, before.length, LIST, 2), BYTES, 2)
  bytes[at++] = mask
  bytes[at++] = mask >> 8
  at = writeHead(bytes, at, LIST, pointers)
  for (const slot of node) {
    if (typeof slot === 'string') at = writeLink(bytes, at, slot)
    else if (slot) at = writeBucket(bytes, at, slot)
  }
  bytes.set(after, at)
  return bytes
}

function sizeOf(node: HamtNode<Entry>): number {
  let size = 5
  for (const slot of node) {
    if (typeof slot === 'string') {
      size += linkSize(slot)
    } else if (slot) {
      size++
      for (const { name, values } of slot) {
        size += 1 + headSize(name.length) + name.length + headSize(values.length)
        for (const value of values) size += linkSize(value)
      }
    }
  }
  return size
}

function linkSize(link: Link): number {
  return 2 + headSize(link.length + 1) + link.length + 1
}

function headSize(argument: number): number {
  return argument < 24 ? 1 : argument < 2 ** 8 ? 2 : argument < 2 ** 16 ? 3 : 5
}

// Each of these returns the offset after what it wrote.

function writeBucket(bytes: Uint8Array, at: number, bucket: readonly Entry[]): number {
  at = writeHead(bytes, at, LIST, bucket.length)
  for (const { name, values } of bucket) {
    at = writeHead(bytes, writeHead(bytes, at, LIST, 2), BYTES, name.length)
    bytes.set(name, at)
    at = writeHead(bytes, at + name.length, LIST, values.length)
    for (const value of values) at = writeLink(bytes, at, value)
  }
  return at
}

function writeLink(bytes: Uint8Array, at: number, link: Link): number {
  at = writeHead(bytes, writeHead(bytes, at, TAG, CID_TAG), BYTES, link.length + 1)
  bytes[at++] = 0
  for (let i = 0; i < link.length; i++) bytes[at++] = link.charCodeAt(i)
  return at
}

/** RFC 8949, section 3. */
function writeHead(bytes: Uint8Array, at: number, type: number, argument: number): number {
  const extra = headSize(argument) - 1
  bytes[at++] = type | (extra === 0 ? argument : 24 + (extra >> 1))
  for (let i = extra - 1; i >= 0; i--) bytes[at++] = argument >>> (8 * i)
  return at
}
