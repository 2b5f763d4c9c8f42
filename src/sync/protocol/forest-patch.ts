/** Sends a change to the forest as the pairs that it added. */

/*
 * A private change rewrites whole paths of the forest's trie, and those grow with the forest. The trie's
 * shape follows from its contents, so the added pairs travel instead and the receiver rebuilds the nodes.
 */
import { Blocks } from '../../blocks/blocks.ts'
import { type Link, toLink } from '../../blocks/link.ts'
import type { Blockstore } from '../../blocks/store.ts'
import { breathe } from '../../blocks/task.ts'
import { decodeForestBlock } from '../../private/forest/forest-block.ts'
import { Forest } from '../../private/forest/forest.ts'
import { below, type Entry, type HamtNode, loadChild, type Route } from '../../private/forest/hamt-node.ts'
import { findPair } from '../../private/forest/hamt-search.ts'
import { labelOf } from '../../private/keys/names.ts'
import { loadRoot } from '../../root/root-block.ts'
import type { Found } from './descend.ts'
import { unlessBadData } from './errors.ts'
import type { ForestPatch } from './messages.ts'
import { absentFrom, blockstoreOver } from './block-batches.ts'
import type { BlockSource, LinkedBlock } from './storage.ts'

const BASES_TRIED = 4
/** What one message's patches may read. Each can name the same large block, and make a new one as large. */
const PATCH_READ_BYTES = 64 * 1024 * 1024

/** Replaces the forest blocks of a difference with patches, where a base allows it and they stay small. */
export async function withPatches(
  source: BlockSource,
  found: Found[],
  bases: readonly Link[],
  maxPairs: number,
): Promise<{ patches: ForestPatch[]; rest: Found[] }> {
  const forests = found.filter(({ role }) => role === 'forest')
  // Each pair brings a ciphertext, so these tell a change that is too large before any work is done.
  if (forests.length === 0 || found.filter(({ role }) => role === 'opaque').length > maxPairs) {
    return { patches: [], rest: found }
  }
  const blocks = new Blocks(blockstoreOver(source))
  const patches: ForestPatch[] = []
  const rebuilt = new Set<Link>()
  let room = maxPairs
  for (const { link: forest } of forests) {
    for (const base of bases.slice(0, BASES_TRIED)) {
      const patch = await patchFrom(blocks, base, forest).catch(unlessBadData)
      if (!patch || Math.max(1, patch.pairs.length) > room) continue
      // Tried here first: a forest that another hash function wrote does not come out the same.
      const made = await rebuild(source, patch)
      if (made.length === 0) continue
      patches.push(patch)
      room -= Math.max(1, patch.pairs.length)
      for (const { link } of made) rebuilt.add(link)
      break
    }
  }
  const isRebuilt = ({ role, link }: Found): boolean =>
    (role === 'forest' || role === 'hamt') && rebuilt.has(link)
  return { patches, rest: found.filter((tree) => !isRebuilt(tree)) }
}

/** The forest's new blocks. None if the base is not here or the outcome is another forest: they are then missed, and sent. */
async function rebuild(source: BlockSource, { forest, base, pairs }: ForestPatch): Promise<LinkedBlock[]> {
  const made: LinkedBlock[] = []
  const scratch: Blockstore = {
    ...blockstoreOver(source),
    put: (cid, bytes) => void made.push({ link: toLink(cid), bytes }),
  }
  const blocks = new Blocks(scratch)
  const labelled = pairs.map((pair) => ({ ...pair, label: labelOf(pair.name) }))
  const outcome = await Forest.load(blocks, base)
    .then((start) => start.insert(labelled))
    .catch(unlessBadData)
  if (outcome?.link !== forest) return []
  await blocks.flush()
  return made
}

/** The blocks that the patches make, but for those that an earlier transfer brought. */
export async function* applyPatches(
  source: BlockSource,
  patches: readonly ForestPatch[],
): AsyncGenerator<LinkedBlock> {
  let room = PATCH_READ_BYTES
  const metered: BlockSource = {
    has: (links) => source.has(links),
    async get(links) {
      // As if the base were not here, so the nodes travel as blocks.
      if (room < 0) return links.map(() => undefined)
      const read = await source.get(links)
      for (const bytes of read) room -= bytes?.length ?? 0
      return read
    },
  }
  for (const patch of patches) {
    yield* await absentFrom(source, await rebuild(metered, patch))
    await breathe()
  }
}

async function patchFrom(blocks: Blocks, baseRoot: Link, forest: Link): Promise<ForestPatch | undefined> {
  const base = (await loadRoot(blocks, baseRoot)).forest
  const [later, earlier] = [await Forest.load(blocks, forest), await Forest.load(blocks, base)]
  if (!(await later.contains(earlier))) return undefined
  const top = async (link: Link): Promise<HamtNode> => decodeForestBlock(await blocks.get(link), link).root
  return { forest, base, pairs: await addedPairs(blocks, await top(forest), await top(base), '') }
}

async function addedPairs(blocks: Blocks, node: HamtNode, base: HamtNode, route: Route): Promise<Entry[]> {
  let added: Entry[] = []
  for (const [i, slot] of node.entries()) {
    const before = base[i]
    if (!slot || slot === before) continue
    const place = below(route, i)
    if (typeof slot === 'string') {
      // A bucket that has become a child is looked through in each of the child's slots.
      const child = await loadChild(blocks, slot, place)
      const earlier =
        typeof before === 'string' ? await loadChild(blocks, before, place) : child.map(() => before)
      added = added.concat(await addedPairs(blocks, child, earlier, place))
      continue
    }
    for (const { name, values, route: label } of slot) {
      const held = new Set((await findPair(blocks, before, label, place.length))?.values)
      const fresh = values.filter((value) => !held.has(value))
      if (fresh.length > 0) added.push({ name, values: fresh })
    }
  }
  return added
}
