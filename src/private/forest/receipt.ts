/**
 * A receipt lists what one version added to the forest. The shape of a forest follows from its contents, so taking
 * those pairs out again gives the forest as it was, and its link shows that nobody added or withheld anything else.
 */
import type { Blocks } from '../../blocks/blocks.ts'
import { equalBytes, fromBinary, toBinary } from '../../blocks/bytes.ts'
import { encodeCbor } from '../../blocks/cbor.ts'
import { DAG_CBOR, type Link, linkFor } from '../../blocks/link.ts'
import { breathe } from '../../blocks/task.ts'
import { blake3, sha256 } from '../../crypto/index.ts'
import {
  below,
  BUCKET_PAIRS,
  type HamtNode,
  loadChild,
  nodeValue,
  type Pair,
  type Route,
  routeOf,
  type Slot,
} from './hamt-node.ts'

/** A mark is the start of a label, and the ends of its first and last value. It only has to find them. */
const LABEL_BYTES = 4
const VALUE_BYTES = 3
const MARK_BYTES = LABEL_BYTES + 2 * VALUE_BYTES
const DIGEST_BYTES = 16
/** How the links start that we give to nodes. */
const OWN_LINK_START = linkFor(DAG_CBOR, new Uint8Array()).slice(0, 4)

export interface Receipt {
  readonly marks: Uint8Array
  /** Of the whole labels and values. */
  readonly digest: Uint8Array
  /** The nodes that it replaced, where other software had hashed them in another way. */
  readonly foreignNodes: readonly Link[]
}

/** A revision's values are its header and its node. Any other pair has one value, which is then both. */
interface Added {
  readonly route: Route
  readonly first: Link
  readonly last: Link
}

export async function receiptFor(
  blocks: Blocks,
  root: HamtNode,
  pairs: readonly { label: Uint8Array; values: readonly Link[] }[],
): Promise<Receipt> {
  const added = pairs.map(({ label, values }) => ({
    route: routeOf(label),
    first: values[0],
    last: values.at(-1)!,
  }))
  const passed = new Set<Link>()
  for (const { route } of added) await bucketAt(blocks, root, route, passed)
  const marks = added.map(
    ({ first, last }, index) =>
      toBinary(pairs[index].label.subarray(0, LABEL_BYTES)) +
      first.slice(-VALUE_BYTES) +
      last.slice(-VALUE_BYTES),
  )
  const foreignNodes = [...passed].filter((link) => !link.startsWith(OWN_LINK_START))
  return { marks: fromBinary(marks.join('')), digest: digestOf(added), foreignNodes }
}

/** The root without the receipts' pairs. Nothing if one of those is not there. */
export async function undoReceipts(
  blocks: Blocks,
  root: HamtNode,
  receipts: readonly Receipt[],
): Promise<HamtNode | undefined> {
  const found: Added[][] = []
  for (const { marks, digest } of receipts) {
    const added: Added[] = []
    for (let start = 0; start < marks.length; start += MARK_BYTES) {
      const pair = await findMarked(blocks, root, marks.subarray(start, start + MARK_BYTES))
      if (!pair) return undefined
      added.push(pair)
      await breathe()
    }
    if (!equalBytes(digestOf(added), digest)) return undefined
    found.push(added)
  }
  const foreignNodes = receipts.flatMap((receipt) => receipt.foreignNodes)
  return nodeWithout({ blocks, foreignNodes }, root, found.flat(), '')
}

function digestOf(added: readonly Added[]): Uint8Array {
  const text = added.map(({ route, first, last }) => route + first + last).join('')
  return sha256(fromBinary(text)).subarray(0, DIGEST_BYTES)
}

/** The bucket that a route or its start leads to. Adds the links on the way to `passed`. */
async function bucketAt(
  blocks: Blocks,
  root: HamtNode,
  route: Route,
  passed?: Set<Link>,
): Promise<readonly Pair[]> {
  let slot: Slot = root[route.charCodeAt(0)]
  for (let depth = 1; typeof slot === 'string'; depth++) {
    passed?.add(slot)
    slot = (await loadChild(blocks, slot, route.slice(0, depth)))[route.charCodeAt(depth)]
  }
  return slot ?? []
}

async function findMarked(blocks: Blocks, root: HamtNode, mark: Uint8Array): Promise<Added | undefined> {
  const start = routeOf(mark.subarray(0, LABEL_BYTES))
  const ends = [mark.subarray(LABEL_BYTES, -VALUE_BYTES), mark.subarray(-VALUE_BYTES)].map(toBinary)
  for (const { route, values } of await bucketAt(blocks, root, start)) {
    const [first, last] = ends.map((end) => values.find((value) => value.endsWith(end)))
    if (route.startsWith(start) && first && last) return { route, first, last }
  }
  return undefined
}

interface Undoing {
  readonly blocks: Blocks
  readonly foreignNodes: readonly Link[]
}

async function nodeWithout(
  how: Undoing,
  node: HamtNode,
  added: readonly Added[],
  route: Route,
): Promise<HamtNode> {
  const rest: Slot[] = []
  for (const [index, slot] of node.entries()) {
    const here = added.filter((pair) => pair.route.charCodeAt(route.length) === index)
    if (here.length === 0) rest.push(slot)
    else if (typeof slot !== 'string') rest.push(asBucket(slot!.map((pair) => pairWithout(pair, here))))
    else rest.push(await childWithout(how, slot, here, below(route, index)))
  }
  await breathe()
  return rest
}

async function childWithout(how: Undoing, link: Link, added: readonly Added[], route: Route): Promise<Slot> {
  const node = await nodeWithout(how, await loadChild(how.blocks, link, route), added, route)
  const pairs = node.flatMap((slot) => (typeof slot === 'object' ? slot : []))
  if (pairs.length <= BUCKET_PAIRS && !node.some((slot) => typeof slot === 'string')) return asBucket(pairs)
  const bytes = encodeCbor(nodeValue(node))
  return foreignLinkOf(bytes, how.foreignNodes) ?? linkFor(DAG_CBOR, bytes)
}

/** Rival revisions have the same header, so it stays for as long as another value does. */
function pairWithout(pair: Pair, added: readonly Added[]): Pair {
  const own = added.filter(({ route }) => route === pair.route)
  const values = pair.values.filter((value) => !own.some(({ last }) => last === value))
  const isBare = values.every((value) => own.some(({ first }) => first === value))
  return { ...pair, values: isBare ? [] : values }
}

function asBucket(pairs: readonly Pair[]): Slot {
  const filled = pairs.filter(({ values }) => values.length > 0)
  return filled.length > 0 ? filled : undefined
}

/** rs-wnfs hashes with BLAKE3. */
function foreignLinkOf(bytes: Uint8Array, candidates: readonly Link[]): Link | undefined {
  if (candidates.length === 0) return undefined
  const digest = toBinary(blake3(bytes))
  return candidates.find((link) => link.endsWith(digest))
}
