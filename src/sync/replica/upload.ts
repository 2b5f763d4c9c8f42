/** One push, from the first guess at what the host lacks to its acceptance of the head. */
import { hasCode, quote } from '../../blocks/errors.ts'
import { blockError, type Link } from '../../blocks/link.ts'
import type { Channel } from './channel.ts'
import { markOf, rootTree, type Tree } from '../protocol/children.ts'
import { survey } from '../protocol/descend.ts'
import { difference } from '../protocol/difference.ts'
import { withPatches } from '../protocol/forest-patch.ts'
import type { ForestPatch, NegotiateAnswer, NegotiateRequest } from '../protocol/messages.ts'
import { absentFrom, readBlocks, slices } from '../protocol/block-batches.ts'
import type { BlockSource } from '../protocol/storage.ts'

/** What goes along with the first request, before the host has told its limits: a file of 2 GiB. */
const EARLY_OFFER_LINKS = 8400
/** The blocks of a merge that was just made are new, and not worth a request to ask about. */
const UNOFFERED_BLOCKS = 256

interface Plan {
  root: Link
  bases: Link[]
  patches: ForestPatch[]
  trees: Tree[]
}

export class Upload {
  /** Whether the host lacks a block, for those that it was asked about. */
  readonly #verdicts = new Map<Link, boolean>()
  readonly #channel: Channel
  readonly #source: BlockSource
  readonly #borrow: (trees: Tree[]) => Promise<void>
  #early: Plan | undefined

  /** `borrow` fetches from other remotes what this replica left there. */
  constructor(channel: Channel, source: BlockSource, borrow: (trees: Tree[]) => Promise<void>) {
    this.#channel = channel
    this.#source = source
    this.#borrow = borrow
  }

  /** The first request of a sync. It offers what is new since the heads that the host had last time. */
  async negotiate(
    request: Omit<NegotiateRequest, 'offer'>,
    root: Link,
    lastHeads: Link[],
  ): Promise<NegotiateAnswer> {
    this.#early = lastHeads.length > 0 ? await this.#plan(root, lastHeads, EARLY_OFFER_LINKS) : undefined
    const offer = this.#early?.trees.map(({ link }) => link) ?? []
    try {
      return await this.#channel.negotiate({ ...request, offer }, this.#verdicts)
    } catch (error) {
      if (offer.length === 0 || !hasCode(error, 'LIMIT_EXCEEDED')) throw error
      return this.negotiate(request, root, [])
    }
  }

  /** Returns the host's heads once it has accepted the root. */
  async push(root: Link, heads: Link[], setAside: Link[]): Promise<Link[]> {
    const early = this.#early
    let { patches, trees } =
      early && this.#isCurrent(early, root, heads) ? early : await this.#plan(root, heads)
    const refused = new Set<string>()
    for (let leeway = early ? UNOFFERED_BLOCKS : 0; ; leeway = 0) {
      const links = await this.#gather(await this.#lacking(trees, leeway))
      const answer = await this.#channel.push(
        { head: root, patches, setAside: setAside.length > 0 ? setAside : undefined },
        readBlocks(this.#source, links),
        links.length,
      )
      if (answer.accepted) return answer.heads

      const known = refused.size
      for (const tree of answer.missing) refused.add(markOf(tree))
      trees = await this.#own(root, answer.missing)
      if (refused.size === known || trees.length === 0) {
        const problem = `is still missing at ${quote(this.#channel.name)}, so it did not accept the push`
        throw blockError('MISSING_BLOCK', answer.missing[0].link, problem)
      }
      patches = []
      this.#verdicts.clear()
    }
  }

  /** Whether a plan from before the host's answer still fits its heads and its limits. */
  #isCurrent(plan: Plan, root: Link, heads: Link[]): boolean {
    return (
      plan.root === root &&
      plan.bases.join() === heads.join() &&
      plan.patches.flatMap(({ pairs }) => pairs).length <= this.#channel.room.pairs
    )
  }

  #plan(root: Link, bases: Link[]): Promise<Plan>
  #plan(root: Link, bases: Link[], limit: number): Promise<Plan | undefined>
  async #plan(root: Link, bases: Link[], limit = Infinity): Promise<Plan | undefined> {
    const { signal, room } = this.#channel
    if (bases.length === 0)
      return { root, bases, patches: [], trees: await survey(this.#source, [rootTree(root)], { signal }) }
    const found = await difference(this.#source, [root], bases, { signal, limit })
    if (found.length > limit) return undefined
    const { patches, rest } = await withPatches(this.#source, found, bases, room.pairs)
    return { root, bases, patches, trees: rest }
  }

  /** What is under the root, in the trees that a host asks for. It gets nothing else that the store holds. */
  async #own(root: Link, asked: Tree[]): Promise<Tree[]> {
    const { signal } = this.#channel
    const ours = new Set((await survey(this.#source, [rootTree(root)], { signal })).map(markOf))
    const trees = asked.filter((tree) => ours.has(markOf(tree)))
    // What lies below content that was left at another remote comes to light only from its top.
    const isBelowGap = trees.length < asked.length
    return survey(this.#source, isBelowGap ? [rootTree(root)] : trees, { signal })
  }

  async #lacking(trees: Tree[], leeway: number): Promise<Tree[]> {
    const unasked = [...new Set(trees.map(({ link }) => link))].filter((link) => !this.#verdicts.has(link))
    if (unasked.length > leeway) {
      for (const offer of slices(unasked, this.#channel.room.links)) {
        await this.#channel.negotiate({ have: [], offer, lazy: false }, this.#verdicts)
      }
    }
    return trees.filter(({ link }) => this.#verdicts.get(link) !== false)
  }

  /** The links to send, once the store has them all. */
  async #gather(lacking: Tree[]): Promise<Link[]> {
    let all = lacking
    const absent = await absentFrom(this.#source, lacking)
    if (absent.length > 0) {
      await this.#borrow(absent)
      const borrowed = await survey(this.#source, absent, { signal: this.#channel.signal })
      all = all.concat(await this.#lacking(borrowed, 0))
    }
    return [...new Set(all.map(({ link }) => link))]
  }
}
