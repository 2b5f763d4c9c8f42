/** The access key's own node: where it stands in its tree, and which of its revisions are the newest. */
import { equalBytes } from '../blocks/bytes.ts'
import { withPath, type WnfsError } from '../blocks/errors.ts'
import { hasId } from '../history/graph.ts'
import { mergeTrees } from '../merge/merge.ts'
import type { NodeRef } from '../tree/node.ts'
import { mendForeign } from './foreign.ts'
import { type Address, addressOfTop, tagOf, unwrapAddress } from './keys/address.ts'
import type { Header } from './keys/header.ts'
import { distance } from './keys/ratchet.ts'
import type { Account, LogReader } from './log/account.ts'
import { PathKeys } from './path-keys.ts'
import { Revision } from './revision.ts'
import type { PrivateSection } from './section.ts'
import { isInvalid, isStoreDamage } from '../blocks/faults.ts'
import type { TipFinder } from './tips.ts'

export interface Start extends LogReader {
  /** The revision that the key names. */
  readonly first: Revision
}

export function firstRevision({ keyring }: PrivateSection): Revision {
  const first = new Revision(keyring, keyring.key.content, keyring.key)
  return first.isTemporal ? first.at(PathKeys.top(first)) : first
}

export async function startOf(section: PrivateSection): Promise<Start> {
  const first = firstRevision(section)
  const address = (await addressOf(first)) ?? (await addressOfOlderNode(section, first))
  const isFirstKey = address?.steps === '' && (await first.load()).block.backlinks.length === 0
  return { keyring: section.keyring, first, address, isFirstKey }
}

export async function addressOf(revision: Revision): Promise<Address | undefined> {
  return unwrapAddress((await revision.load()).block.address, revision.temporalKey)
}

/** The top of a tree shows by its name. Any other node gets its address when a key above it next writes there. */
async function addressOfOlderNode(
  { keyring, search }: PrivateSection,
  first: Revision,
): Promise<Address | undefined> {
  const { names } = keyring
  const header = await first.header()
  if (equalBytes(header.name, names.add(names.setup.generator, header.inumber))) return addressOfTop(header)
  for (const revision of await search.nodesAt(await search.last(header), first.placement)) {
    const address = await addressOf(revision).catch(() => undefined)
    if (address) return address
  }
  return undefined
}

export class Top {
  readonly #start: Start
  readonly #account: Account
  readonly #finder: TipFinder
  readonly #path: string

  constructor(start: Start, account: Account, finder: TipFinder, path: string) {
    this.#start = start
    this.#account = account
    this.#finder = finder
    this.#path = path
  }

  /** The merge of the newest revisions. If that fails for what others wrote, those are set aside. */
  async merge(): Promise<NodeRef> {
    const tips = await this.#tips()
    for (const tip of this.#account.isExact ? tips : []) this.#finder.hasFrailTop ||= await isFrail(tip)
    try {
      return await this.#mergeAll(tips)
    } catch (error) {
      const others = await filter(tips, async (tip) => !(await this.#isOwn(tip)))
      if (!isInvalid(error) || others.length === 0) throw error
      for (const tip of others) this.#finder.setAside(withPath(error, this.#path) as WnfsError, tip)
      return this.#mergeAll(await this.#search(await this.#start.first.header(), (tip) => this.#isOwn(tip)))
    }
  }

  async #mergeAll(tips: readonly Revision[]): Promise<NodeRef> {
    const { first } = this.#start
    const { section, rules, report } = this.#finder
    const path = first.path.including(tips)
    const versions: NodeRef[] = []
    for (const tip of tips.length > 0 ? tips : [first])
      versions.push(await mendForeign(this.#finder, tip.at(path), this.#path))
    return mergeTrees(section, versions, this.#path, rules, report)
  }

  async #tips(): Promise<Revision[]> {
    const { keyring, first } = this.#start
    const { isExact, isClosed, linear, bookmarks, pending } = this.#account
    const start = await first.header()
    const marked = bookmarks.map(({ top }) => Revision.of(keyring, top, first.placement))
    const track = tagOf(start)
    const listed = pending.filter((write) => write.track === track)
    const others = listed.filter((write) => !hasId(marked, write))
    for (const write of listed) if (hasId(marked, write)) this.#finder.settled.add(write)
    if (others.length === 0 && this.#isOnlyListedWrittenSince) return marked

    const from = isExact && isClosed ? await earliest(marked, start) : start
    const tips = (isExact && linear && (await this.#onlyTip(from))) || (await this.#search(from))
    for (const write of others) await this.#finder.locate(write, tips[0] ?? first)
    return tips
  }

  /** Since this key's bookmarks. Below the top of a tree, keys from above write here too, and no note lists that. */
  get #isOnlyListedWrittenSince(): boolean {
    const { isExact, isDirect, isClosed } = this.#account
    return isExact && (isDirect || (isClosed && this.#start.address?.steps === ''))
  }

  /** In a forest that the log accounts for, and in which nothing was set aside, no revision has to be checked. */
  get #isVouchedWhole(): boolean {
    return this.#account.isExact && !this.#account.isUntidy
  }

  async #onlyTip(from: Header): Promise<Revision[] | undefined> {
    const { search } = this.#finder.section
    const nodes = await search.nodesAt(await search.last(from), this.#start.first.placement)
    return nodes.length === 1 && (await this.#admit(nodes[0])) ? nodes : undefined
  }

  #search(from: Header, isWanted?: (tip: Revision) => Promise<boolean>): Promise<Revision[]> {
    const accepts = async (tip: Revision): Promise<boolean> =>
      (await this.#admit(tip)) && (isWanted?.(tip) ?? true)
    return this.#finder.section.search.tips({ from, placement: this.#start.first.placement, accepts })
  }

  async #admit(tip: Revision): Promise<boolean> {
    const { bookmarks, latest } = this.#account
    const isOwn = bookmarks.some(({ top }) => top.id === tip.id)
    const check = { path: this.#path, trusted: [this.#start.first], isOwn }
    const fault = await this.#finder.faultOf(tip, check, !this.#isVouchedWhole)
    if (!fault) return true
    // Its writer lacked those parts too, so no host has withheld them since.
    const wasSo = isStoreDamage(fault) && (latest === tip.id || (await isFrail(tip)))
    if (wasSo) this.#finder.hasFrailTop = true
    else this.#finder.setAside(fault, tip)
    return wasSo
  }

  async #isOwn(tip: Revision): Promise<boolean> {
    return (
      this.#account.bookmarks.some(({ top }) => top.id === tip.id) ||
      (await tip.load()).memo?.isBound === true
    )
  }
}

async function isFrail(top: Revision): Promise<boolean> {
  return (await top.load()).memo?.isFrail === true
}

async function earliest(revisions: readonly Revision[], start: Header): Promise<Header> {
  const headers = await Promise.all(revisions.map((revision) => revision.header()))
  return headers.sort((a, b) => distance(start.ratchet, a.ratchet)! - distance(start.ratchet, b.ratchet)!)[0]
}

async function filter<T>(items: readonly T[], holds: (item: T) => Promise<boolean>): Promise<T[]> {
  const verdicts = await Promise.all(items.map(holds))
  return items.filter((_, index) => verdicts[index])
}
