/**
 * Step 5 of the merge. Matching is inference, and can be wrong. These checks count file versions wherever they
 * are, so that a wrong match can misplace a file, but neither lose nor double it.
 */
import { append } from '../blocks/groups.ts'
import { descendsFrom, nearestAncestor } from '../history/graph.ts'
import type { NodeRef } from '../tree/node.ts'
import { FileCounts, holderAt, versionsAt } from './file-counts.ts'
import type { Offer, Spot } from './plan.ts'
import type { MergeReport } from './report.ts'
import type { Rivals } from './rivals.ts'
import type { Slot } from './slot.ts'

export class Nets {
  readonly #rivals: Rivals
  readonly #counts: FileCounts
  readonly #holders: FileCounts
  /** By the id of the file version. */
  readonly #offers = new Map<string, Offer[]>()

  constructor(top: Spot, rivals: Rivals) {
    this.#rivals = rivals
    this.#counts = new FileCounts(versionsAt, top.path)
    this.#holders = new FileCounts(holderAt, top.path)
    for (const offer of top.allOffers())
      if (offer.version.node.kind === 'file') append(this.#offers, offer.version.id, offer)
  }

  async apply(report: MergeReport): Promise<void> {
    const all = [...this.#offers.values()]
    for (const offers of all) if (spotsOf(offers).length === 0) await this.#keepUnlessGivenUp(offers)
    for (const offer of all.flat())
      if (offer.stands && offer.slot.isExposed) await this.#dropWhatItReplaced(offer)
    for (const offers of all.filter((each) => spotsOf(each).length > 1))
      for (const file of await this.#byFile(offers))
        dropDoubles(file, await this.#mostPlacesFor(file), report)
  }

  /** Sorts the offers of one version into the original's and each copy's, where the section can tell. */
  async #byFile([first, ...others]: readonly Offer[]): Promise<Offer[][]> {
    const [same, rest]: Offer[][] = [[first], []]
    for (const offer of others)
      ((await this.#rivals.mayBeSame(first.slot, offer.slot)) ? same : rest).push(offer)
    return [same, ...(rest.length > 0 ? await this.#byFile(rest) : [])]
  }

  /** A version must be somewhere, unless a head has it less often than its base did. */
  async #keepUnlessGivenUp(offers: readonly Offer[]): Promise<void> {
    const droppers = offers.flatMap((offer) => offer.droppers)
    if (!droppers.every(({ rival }) => offers.some(({ slot }) => slot.top === rival))) return
    const kept = offers.at(-1)!
    for (const { before, rival } of droppers)
      if ((await this.#counts.growth(before.top.ref, rival.ref, kept.version.id)) < 0) return
    overrule(kept, true)
  }

  /** A version stands no more often than a common ancestor had it, plus the copies made since, less those edited. */
  async #mostPlacesFor(offers: readonly Offer[]): Promise<number> {
    const rivals = this.#rivals
    const slots = offers.map(({ slot }) => slot)
    const holders = [...new Set(slots.map(({ top }) => top))]
    const held = holders.map((head) => slots.filter(({ top }) => top === head).length)
    if (slots.some((slot) => rivals.guarded.isKeptApart(slot))) return Infinity
    if (rivals.knowsCopies || spotsOf(offers).length <= Math.max(...held)) return Math.max(...held)
    // Heads that have it at one path have one file there.
    const limits = [new Set(slots.map(({ path }) => path)).size]
    for (const ancestor of await rivals.ancestorsOf(holders))
      limits.push(await this.#placesSince(ancestor, offers[0].version.ref, holders, held))
    return Math.max(Math.min(...limits), ...held)
  }

  /** `held` says how often each holder offers the version. Copies in directories that are taken whole are left out. */
  async #placesSince(ancestor: NodeRef, version: NodeRef, holders: Slot[], held: number[]): Promise<number> {
    const heads = []
    for (const [index, { ref }] of holders.entries()) {
      const growth = await this.#counts.growth(ancestor, ref, version.id)
      const copies = await this.#copiesOf(version, ancestor, ref)
      heads.push({ originals: held[index] - growth, copies, edits: copies - growth })
    }
    const had = Math.max(0, ...heads.map(({ originals }) => originals))
    const made = heads.map(({ originals, copies }) => Math.max(0, copies - (had - originals)))
    // Several heads may have edited the same one, or have inherited the same copy.
    let places = had - Math.max(0, ...heads.map(({ edits }) => edits))
    for (const [index, head] of holders.entries()) {
      const shared = [0]
      for (const [other, earlier] of holders.slice(0, index).entries()) {
        const base = this.#rivals.baseOf(head, earlier) ?? ancestor
        shared.push(Math.min(made[index], made[other], await this.#copiesOf(version, ancestor, base)))
      }
      places += made[index] - Math.max(...shared)
    }
    return places
  }

  /** At how many more paths the head has this version or an edit of it than the ancestor had. */
  async #copiesOf(version: NodeRef, ancestor: NodeRef, head: NodeRef): Promise<number> {
    let copies = 0
    for (const { ref, count } of (await this.#holders.between(ancestor, head)).values())
      if (await holdsEditOf(version, ref)) copies += count
    return copies
  }

  /** An edit replaces the versions that it was made on, also where a move took them into another file's conflict. */
  async #dropWhatItReplaced({ version, slot: edited }: Offer): Promise<void> {
    const isKnown = (ref: NodeRef): boolean => edited.views.some(({ before }) => before.has(ref))
    const old = await nearestAncestor(
      version.ref,
      (ref) => isKnown(ref) || (ref !== version.ref && this.#offers.has(ref.id)),
    )
    const offers = (old && this.#offers.get(old.id)) ?? []
    // Where the editor still has it, or another head has it twice, there is no telling which one was edited.
    if (new Set([edited.top, ...offers.map(({ slot }) => slot.top)]).size <= offers.length) return
    for (const { slot, spot, stands } of offers) {
      if (!stands || !(await this.#isOneFile(slot, edited, old!))) continue
      for (const offer of spot.offers) {
        const { ref, node } = offer.version
        const isLeftBehind = offer.slot === slot && node.kind === 'file' && !edited.has(ref)
        if (isLeftBehind && (await descendsFrom(version.ref, ref))) overrule(offer, false)
      }
    }
  }

  /** Whether the editor has given the old version up, while the slot's head has neither copied nor edited it. */
  async #isOneFile(slot: Slot, edited: Slot, old: NodeRef): Promise<boolean> {
    const base = this.#rivals.baseOf(slot.top, edited.top)
    if (!base || this.#rivals.guarded.isKeptApart(slot) || !(await this.#rivals.mayBeSame(slot, edited)))
      return false
    return (
      (await this.#counts.growth(base, edited.top.ref, old.id)) < 0 &&
      (await this.#counts.growth(base, slot.top.ref, old.id)) >= 0 &&
      (await this.#copiesOf(old, base, slot.top.ref)) <= 0
    )
  }
}

async function holdsEditOf(version: NodeRef, holder: NodeRef): Promise<boolean> {
  for (const held of (await versionsAt(holder, await holder.load())).values())
    if ((await held.load()).kind === 'file' && (await isEditOf(version, held))) return true
  return false
}

/** A directory descends from every file that it ever hid, but hands on only those that it still lists. */
async function isEditOf(version: NodeRef, file: NodeRef): Promise<boolean> {
  const work = new Map([[file.id, file]])
  for (const ref of (await descendsFrom(file, version)) ? work.values() : []) {
    if (ref.id === version.id) return true
    const { kind, conflicts } = await ref.load()
    for (const earlier of kind === 'file' ? (await ref.lineage()).parents : conflicts)
      work.set(earlier.id, earlier)
  }
  return false
}

/** What a rival took from its place goes first, then what is in a conflict, and then what fewer heads have there. */
function dropDoubles(offers: readonly Offer[], most: number, report: MergeReport): void {
  const wasTaken = ({ slot }: Offer): boolean => slot.views.some(({ now, weMoved }) => !now && !weMoved)
  const isInConflict = ({ spot, version }: Offer): boolean =>
    spot.offers.some((other) => other.stands && other.version.id !== version.id)
  const rank = (offer: Offer): number => 2 * Number(wasTaken(offer)) + Number(isInConflict(offer))
  const support = ({ spot }: Offer): number => offers.filter((other) => other.spot === spot).length
  const standing = offers
    .filter(({ stands }) => stands)
    .sort((a, b) => rank(a) - rank(b) || support(b) - support(a))
  const kept = spotsOf(standing).slice(0, most)
  for (const offer of standing.filter(({ spot }) => !kept.includes(spot))) {
    overrule(offer, false)
    if (!wasTaken(offer)) report.overruled.push({ path: kept[0].path, to: offer.slot.path })
  }
}

function overrule(offer: Offer, stands: boolean): void {
  offer.stands = stands
  offer.spot.isRearranged = true
}

function spotsOf(offers: readonly Offer[]): Spot[] {
  return [...new Set(offers.filter(({ stands }) => stands).map(({ spot }) => spot))]
}
