/** Unites nodes of the forest's trie, which is also how pairs are inserted. */
import type { Blocks } from '../../blocks/blocks.ts'
import { encodeCbor } from '../../blocks/cbor.ts'
import { blockError, DAG_CBOR, type Link } from '../../blocks/link.ts'
import { breathe } from '../../blocks/task.ts'
import {
  below,
  BUCKET_PAIRS,
  decodeChild,
  type HamtNode,
  loadChild,
  nodeValue,
  type Pair,
  repeatedChild,
  type Route,
  type Slot,
  SLOTS,
} from './hamt-node.ts'

/**
 * The node that holds all that `nodes` and `pairs` hold, which all belong at `route`. Inserting is the
 * case of one node. Only children that differ are loaded, and each new one is staged once.
 */
export async function uniteNodes(
  blocks: Blocks,
  nodes: readonly HamtNode[],
  pairs: readonly Pair[],
  route: Route = '',
): Promise<HamtNode> {
  const arriving: (Pair[] | undefined)[] = []
  for (const pair of pairs) (arriving[pair.route.charCodeAt(route.length)] ??= []).push(pair)

  const united: Slot[] = []
  for (let i = 0; i < SLOTS; i++) {
    if (!arriving[i] && nodes.length <= 1) {
      united.push(nodes[0]?.[i])
      continue
    }
    const links: Link[] = []
    const loose = arriving[i] ?? []
    for (const { [i]: slot } of nodes) {
      if (typeof slot === 'object') loose.push(...slot)
      else if (slot && !links.includes(slot)) links.push(slot)
    }
    const bucket = combine(loose)
    if (links.length === 0 && bucket.length <= BUCKET_PAIRS)
      united.push(bucket.length > 0 ? bucket : undefined)
    else if (links.length === 1 && bucket.length === 0) united.push(links[0])
    else united.push(await uniteChildren(blocks, links, bucket, below(route, i)))
  }

  const repeated = nodes.length > 1 && repeatedChild(united)
  if (repeated) throw blockError('INVALID_DATA', repeated, 'is linked from two places in the forests')
  return united
}

async function uniteChildren(
  blocks: Blocks,
  links: Link[],
  pairs: readonly Pair[],
  route: Route,
): Promise<Link> {
  // Highest first. Equal nodes can have two links, by BLAKE3 and by SHA2-256, and ours is the lower:
  // keeping the highest gives one result in whatever order forests are united.
  links.sort().reverse()
  const nodes: HamtNode[] = []
  for (const link of links) nodes.push(await loadChild(blocks, link, route))
  const node = await uniteNodes(blocks, nodes, pairs, route)
  await breathe()
  const kept = nodes.findIndex((input) => input.every((slot, i) => sameSlot(slot, node[i])))
  if (kept >= 0) return links[kept]

  const bytes = encodeCbor(nodeValue(node))
  const link = blocks.stage(DAG_CBOR, bytes)
  for (const replaced of links) blocks.forget(replaced)
  blocks.remember(link, decodeChild, { node, route }, bytes.length)
  if (blocks.isFull) await blocks.flush()
  return link
}

/** Orders pairs by label and unites the values of those that share one. */
function combine(pairs: Pair[]): Pair[] {
  if (pairs.length <= 1) return pairs
  pairs.sort((a, b) => (a.route < b.route ? -1 : a.route > b.route ? 1 : 0))
  const combined: Pair[] = []
  for (let start = 0, end = 1; start < pairs.length; start = end++) {
    const pair = pairs[start]
    while (pairs[end]?.route === pair.route) end++
    const isAlone = end - start === 1
    combined.push(
      isAlone
        ? pair
        : { ...pair, values: sortedSet(pairs.slice(start, end).flatMap(({ values }) => values)) },
    )
  }
  return combined
}

export function sortedSet(links: readonly Link[]): Link[] {
  return [...new Set(links)].sort()
}

/** Whether they encode to the same bytes. */
function sameSlot(a: Slot, b: Slot): boolean {
  if (a === b) return true
  if (typeof a !== 'object' || typeof b !== 'object' || a.length !== b.length) return false
  return a.every(
    ({ route, values }, i) =>
      route === b[i].route &&
      values.length === b[i].values.length &&
      values.every((value, j) => value === b[i].values[j]),
  )
}
