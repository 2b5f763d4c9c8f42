/** Looks a label up in the forest's trie, and tells whether one trie contains or overlaps another. */
import type { Blocks } from '../../blocks/blocks.ts'
import { breathe } from '../../blocks/task.ts'
import { below, type HamtNode, loadChild, type Pair, type Route, type Slot, SLOTS } from './hamt-node.ts'

/** Follows a label down from the slot at `depth`, which must lie on its route. */
export async function findPair(
  blocks: Blocks,
  slot: Slot,
  route: Route,
  depth: number,
): Promise<Pair | undefined> {
  for (; typeof slot === 'string'; depth++) {
    slot = (await loadChild(blocks, slot, route.slice(0, depth)))[route.charCodeAt(depth)]
  }
  return slot?.find((pair) => pair.route === route)
}

/** Whether `outer` has every name and value of `inner`. Equal children are not loaded. */
export async function containsNode(
  blocks: Blocks,
  outer: HamtNode,
  inner: HamtNode,
  route: Route = '',
): Promise<boolean> {
  await breathe()
  for (let i = 0; i < SLOTS; i++) {
    const ours = outer[i]
    const theirs = inner[i]
    if (!theirs || ours === theirs) continue
    const place = below(route, i)
    if (typeof theirs === 'object') {
      for (const pair of theirs) {
        const found = await findPair(blocks, ours, pair.route, place.length)
        const values = new Set(found?.values)
        if (!found || !pair.values.every((value) => values.has(value))) return false
      }
    } else {
      // A child holds more than any bucket.
      if (typeof ours !== 'string') return false
      const child = await loadChild(blocks, ours, place)
      if (!(await containsNode(blocks, child, await loadChild(blocks, theirs, place), place))) return false
    }
  }
  return true
}

/** Whether any label is in both. */
export async function overlapsNode(
  blocks: Blocks,
  a: HamtNode,
  b: HamtNode,
  route: Route = '',
): Promise<boolean> {
  // No child is empty, so one that both link to settles it without a read.
  if (a.some((slot, i) => typeof slot === 'string' && slot === b[i])) return true
  await breathe()
  for (let i = 0; i < SLOTS; i++) {
    const [first, second] = typeof a[i] === 'object' ? [a[i], b[i]] : [b[i], a[i]]
    const place = below(route, i)
    if (typeof first === 'object') {
      for (const pair of first) if (await findPair(blocks, second, pair.route, place.length)) return true
    } else if (first && typeof second === 'string') {
      const child = await loadChild(blocks, first, place)
      if (await overlapsNode(blocks, child, await loadChild(blocks, second, place), place)) return true
    }
  }
  return false
}
