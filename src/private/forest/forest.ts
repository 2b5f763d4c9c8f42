/** The private forest: a map from names to sets of ciphertexts. */
import type { Blocks } from '../../blocks/blocks.ts'
import { equalBytes } from '../../blocks/bytes.ts'
import { WnfsError } from '../../blocks/errors.ts'
import { DAG_CBOR, type Link, linkFor, showLink, toCid } from '../../blocks/link.ts'
import { decodeForestBlock, encodeForestBlock } from './forest-block.ts'
import { type HamtNode, routeOf, SLOTS } from './hamt-node.ts'
import { containsNode, findPair, overlapsNode } from './hamt-search.ts'
import { sortedSet, uniteNodes } from './hamt-union.ts'
import { type Receipt, receiptFor, undoReceipts } from './receipt.ts'
import { defaultSetup, labelOf, nameOfPart, sameSetup, type Setup } from '../keys/names.ts'

export { forestLinks } from './forest-block.ts'

export interface ForestPair {
  name: Uint8Array
  /** Must be `labelOf(name)`. */
  label: Uint8Array
  values: readonly Link[]
}

/** A chunk, a page or a shard, with the key that seals it. */
interface SealedPart {
  readonly link: Link
  readonly key: Uint8Array
}

/** Parts are read by their links. They are filed so that whoever has no key still finds all blocks. */
export function pairOfPart({ link, key }: SealedPart): ForestPair {
  const name = nameOfPart(key)
  return { name, label: labelOf(name), values: [link] }
}

/** An immutable map from names to sets of ciphertexts. It only grows, and needs no key. */
export class Forest {
  readonly link: Link
  readonly setup: Setup
  readonly isEmpty: boolean
  readonly #blocks: Blocks
  readonly #bytes: Uint8Array
  readonly #root: HamtNode

  private constructor(blocks: Blocks, link: Link, bytes: Uint8Array, root: HamtNode, setup: Setup) {
    this.link = link
    this.setup = setup
    this.isEmpty = root.every((slot) => slot === undefined)
    this.#blocks = blocks
    this.#bytes = bytes
    this.#root = root
  }

  /** Stages an empty forest. */
  static create(blocks: Blocks, setup: Setup = defaultSetup()): Forest {
    return Forest.#settle(blocks, Array.from<undefined>({ length: SLOTS }), setup, [])
  }

  /** The link of a forest that holds nothing. */
  static emptyLink(setup: Setup): Link {
    return linkFor(DAG_CBOR, encodeForestBlock(Array.from<undefined>({ length: SLOTS }), setup))
  }

  static load(blocks: Blocks, link: Link): Promise<Forest> {
    return blocks.load(link, Forest.#decode)
  }

  /** Commutative, associative and idempotent on links. Loads only the nodes in which the forests differ. */
  static async union(blocks: Blocks, forests: readonly Forest[]): Promise<Forest> {
    const inputs = [...new Map(forests.map((forest) => [forest.link, forest])).values()]
    inputs.sort((a, b) => (a.link < b.link ? 1 : -1))
    const filled = inputs.filter(({ isEmpty }) => !isEmpty)
    if (inputs.length <= 1 || filled.length === 0) return inputs[0] ?? Forest.create(blocks)

    const [{ setup, link }] = filled
    const stranger = filled.find((forest) => !sameSetup(forest.setup, setup))
    if (stranger) {
      throw new WnfsError(
        'INCOMPATIBLE_FORESTS',
        `The private forests ${showLink(link)} and ${showLink(stranger.link)} were created with different accumulator setups, so they cannot be merged`,
        { cid: toCid(stranger.link) },
      )
    }
    const roots = filled.map((forest) => forest.#root)
    return Forest.#settle(blocks, await uniteNodes(blocks, roots, []), setup, filled)
  }

  /** Sorted, and empty if the label is absent. */
  async get(label: Uint8Array): Promise<readonly Link[]> {
    const route = routeOf(label)
    return (await findPair(this.#blocks, this.#root[route.charCodeAt(0)], route, 1))?.values ?? []
  }

  async hasPart(part: SealedPart): Promise<boolean> {
    return (await this.get(pairOfPart(part).label)).includes(part.link)
  }

  /** Adds to the values that the names already have. The new blocks are staged. */
  async insert(pairs: readonly ForestPair[]): Promise<Forest> {
    const added = pairs
      .filter(({ values }) => values.length > 0)
      .map(({ name, label, values }) => ({ name, values: sortedSet(values), route: routeOf(label) }))
    const root = await uniteNodes(this.#blocks, [this.#root], added)
    const forest = Forest.#settle(this.#blocks, root, this.setup, [this])
    if (forest !== this) this.#blocks.forget(this.link)
    return forest
  }

  /** What to note of pairs that are about to be inserted, so that `linkWithout` can take them out again. */
  receiptFor(pairs: readonly ForestPair[]): Promise<Receipt> {
    return receiptFor(this.#blocks, this.#root, pairs)
  }

  /** The link that this forest had before the receipts' pairs came in. Nothing if one of them is not here. */
  async linkWithout(receipts: readonly Receipt[]): Promise<Link | undefined> {
    const root = await undoReceipts(this.#blocks, this.#root, receipts)
    return root && linkFor(DAG_CBOR, encodeForestBlock(root, this.setup))
  }

  /** Whether every name and value of the other is here. */
  async contains(other: Forest): Promise<boolean> {
    if (other.isEmpty || other.link === this.link) return true
    return sameSetup(this.setup, other.setup) && containsNode(this.#blocks, this.#root, other.#root)
  }

  /** Whether any label is in both, which shows that they grew from one forest. */
  async overlaps(other: Forest): Promise<boolean> {
    return sameSetup(this.setup, other.setup) && overlapsNode(this.#blocks, this.#root, other.#root)
  }

  static #decode(this: void, bytes: Uint8Array, link: Link, blocks: Blocks): Forest {
    const { root, setup } = decodeForestBlock(bytes, link)
    return new Forest(blocks, link, bytes, root, setup)
  }

  /** The first of `candidates` that has this very block, whatever its hash, or else a newly staged forest. */
  static #settle(blocks: Blocks, root: HamtNode, setup: Setup, candidates: readonly Forest[]): Forest {
    const bytes = encodeForestBlock(root, setup)
    const kept = candidates.find((candidate) => equalBytes(candidate.#bytes, bytes))
    if (kept) return kept
    const forest = new Forest(blocks, blocks.stage(DAG_CBOR, bytes), bytes, root, setup)
    blocks.remember(forest.link, Forest.#decode, forest, bytes.length)
    return forest
  }
}
