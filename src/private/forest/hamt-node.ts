/** One node of the forest's hash array mapped trie, and how it is written and read. */

// Its encoding:
//
//   Node    = [bitmask (2 bytes, little-endian), [Pointer]]
//   Pointer = CID of a Node | [[name (256 or 32 bytes), [CID]]]
//
// The shape follows from the contents alone: a slot is a bucket up to three pairs, and a child beyond.
import type { Blocks } from '../../blocks/blocks.ts'
import { asBytes, asLink, asLinks, asList, decodeCbor } from '../../blocks/cbor.ts'
import { CborLink } from '../../blocks/dag-cbor.ts'
import { blockError, codecOf, DAG_CBOR, type Link } from '../../blocks/link.ts'
import { asName, labelOf } from '../keys/names.ts'

export const SLOTS = 16
export const BUCKET_PAIRS = 3
const LABEL_NIBBLES = 64

/** Slot numbers from the root down, one character each. A label spells the whole way to its pair. */
export type Route = string

export interface Entry {
  readonly name: Uint8Array
  /** Sorted, without repeats. */
  readonly values: readonly Link[]
}

export interface Pair extends Entry {
  readonly route: Route
}

/** A child, a bucket ordered by label, or nothing. */
export type Slot<Item = Pair> = Link | readonly Item[] | undefined
export type HamtNode<Item = Pair> = readonly Slot<Item>[]

export function routeOf(label: Uint8Array): Route {
  const nibbles: number[] = []
  for (const byte of label) nibbles.push(byte >> 4, byte & 15)
  return String.fromCharCode.apply(null, nibbles)
}

export function below(route: Route, slot: number): Route {
  return route + String.fromCharCode(slot)
}

/** The node as a value for `encodeCbor`. */
export function nodeValue(node: HamtNode<Entry>): unknown {
  let mask = 0
  const pointers: unknown[] = []
  node.forEach((slot, i) => {
    if (slot === undefined) return
    mask |= 1 << i
    pointers.push(typeof slot === 'string' ? new CborLink(slot) : slot.map(pairValue))
  })
  return [Uint8Array.of(mask & 0xff, mask >> 8), pointers]
}

function pairValue({ name, values }: Entry): unknown {
  return [name, values.map((value) => new CborLink(value))]
}

/** Checks all that can be checked without hashing names. For use inside `decodeCbor`. */
export function readEntries(value: unknown): HamtNode<Entry> {
  const [mask, list] = asTuple(value, 'a node')
  const [low, high] = asBytes(mask, 'the bitmask', 2)
  const pointers = asList(list, 'the pointers')
  const node: Slot<Entry>[] = []
  let used = 0
  for (let slot = 0; slot < SLOTS; slot++) {
    node.push(((low | (high << 8)) >> slot) & 1 ? readPointer(pointers[used++]) : undefined)
  }
  if (used !== pointers.length) throw new TypeError('the bitmask should have one bit for each pointer')
  if (repeatedChild(node)) throw new TypeError('a child should be linked once')
  return node
}

/** As `readEntries`, for a node below the root. */
export function readChildEntries(value: unknown): HamtNode<Entry> {
  const node = readEntries(value)
  const leastPairs = node.reduce(
    (total, slot) => total + (typeof slot === 'string' ? BUCKET_PAIRS + 1 : (slot?.length ?? 0)),
    0,
  )
  if (leastPairs <= BUCKET_PAIRS) throw new TypeError('a child should hold more than fits in a bucket')
  return node
}

/** No two slots hold the same labels, so a trie with such a child is forged. */
export function repeatedChild(node: HamtNode<Entry>): Link | undefined {
  return node.find((slot, i): slot is Link => typeof slot === 'string' && node.indexOf(slot) < i)
}

export function withRoutes(node: HamtNode<Entry>): HamtNode {
  return node.map((slot) => {
    if (typeof slot !== 'object') return slot
    const pairs = slot.map(({ name, values }) => ({ name, values, route: routeOf(labelOf(name)) }))
    if (!ascends(pairs.map(({ route }) => route))) throw new TypeError('a bucket should be ordered by label')
    return pairs
  })
}

/** A decoded node below the root, and the place where it was last found to belong. */
interface Child {
  readonly node: HamtNode
  route?: Route
}

export function decodeChild(bytes: Uint8Array, link: Link): Child {
  return decodeCbor(bytes, link, 'a forest node', (value) => ({ node: withRoutes(readChildEntries(value)) }))
}

/**
 * Every walk loads children through here. Labels tie a node to one place and each branch ends in
 * labels, so a few blocks cannot pose as a huge trie.
 */
export async function loadChild(blocks: Blocks, link: Link, route: Route): Promise<HamtNode> {
  if (route.length >= LABEL_NIBBLES)
    throw blockError('INVALID_DATA', link, 'lies deeper in the forest than any label')
  const child = blocks.cached(link, decodeChild) ?? (await blocks.load(link, decodeChild))
  if (child.route !== route) {
    checkPlace(child.node, link, route)
    child.route = route
  }
  return child.node
}

export function checkPlace(node: HamtNode, link: Link, route: Route): void {
  node.forEach((slot, i) => {
    if (typeof slot === 'object' && !slot.every((pair) => pair.route.startsWith(below(route, i)))) {
      throw blockError('INVALID_DATA', link, 'holds a name that belongs elsewhere in the forest')
    }
  })
}

function readPointer(value: unknown): Slot<Entry> {
  if (!Array.isArray(value)) {
    const link = asLink(value, 'a pointer')
    if (codecOf(link) !== DAG_CBOR) throw new TypeError('a child should be DAG-CBOR')
    return link
  }
  if (value.length === 0 || value.length > BUCKET_PAIRS)
    throw new TypeError('a bucket should hold one to three pairs')
  return value.map((pair) => {
    const [name, list] = asTuple(pair, 'a pair')
    const values = asLinks(list, 'the values')
    if (!ascends(values)) throw new TypeError('the values should be a sorted set')
    return { name: asName(name, 'a name'), values }
  })
}

function asTuple(value: unknown, field: string): unknown[] {
  const list = asList(value, field)
  if (list.length !== 2) throw new TypeError(`${field} should have two parts`)
  return list
}

function ascends(list: readonly string[]): boolean {
  return list.every((item, i) => i === 0 || list[i - 1] < item)
}
