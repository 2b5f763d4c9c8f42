/** Makes the nodes of a planned merge, from the bottom up. A head's node that says the same is used again. */
import { withPath } from '../blocks/errors.ts'
import { byId, hasId, sameIds } from '../history/graph.ts'
import type { Draft } from '../tree/draft.ts'
import { isEmpty, sameEntries } from '../tree/entries.ts'
import { sameMetadata } from '../tree/metadata.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'
import type { Succession } from '../tree/section.ts'
import { combine } from './combine.ts'
import type { Offer, Spot } from './plan.ts'
import type { MergeReport } from './report.ts'
import type { MergeContext, Rivals } from './rivals.ts'
import type { Slot } from './slot.ts'
import { deletersOf, keepsDirectory } from './standing.ts'

export class Builder {
  readonly #context: MergeContext
  readonly #rivals: Rivals
  readonly #report: MergeReport

  constructor(context: MergeContext, rivals: Rivals, report: MergeReport) {
    this.#context = context
    this.#rivals = rivals
    this.#report = report
  }

  /** `home` holds the slots that were at this path already, under directories that were too. */
  async build(spot: Spot, home: readonly Slot[]): Promise<NodeRef | undefined> {
    for (const [name, child] of spot.children) await this.#buildEntry(spot, name, child, home)
    const offers = await standingAt(spot, this.#context.applyDeletes)
    if (offers.length === 0) return undefined
    if (offers.some(({ slot }) => isResurrected(slot) && !this.#rivals.guarded.isKeptApart(slot)))
      this.#report.resurrected.add(spot.path)
    const draft = await combine(this.#context, spot, offers)
    return spot.slots[0].parent ? this.#settle(draft, spot, home) : this.#context.section.seal(draft)
  }

  async #buildEntry(directory: Spot, name: string, child: Spot, home: readonly Slot[]): Promise<void> {
    const isHere = (parents: readonly Slot[], slot: Slot): boolean =>
      slot.name === name && parents.includes(slot.parent!)
    try {
      const node = await this.build(
        child,
        child.slots.filter((slot) => isHere(home, slot)),
      )
      directory.isRearranged ||= child.isRearranged
      if (!node) return
      directory.entries.set(name, node)
      for (const move of child.items.flatMap(({ moves }) => moves))
        if (!isHere(directory.slots, move)) this.#report.overruled.push({ path: child.path, to: move.path })
    } catch (error) {
      throw withPath(error, child.path)
    }
  }

  /** Uses a node that exists where one says the same. In private it must also be under the right keys. */
  async #settle(draft: Draft, spot: Spot, home: readonly Slot[]): Promise<NodeRef> {
    const { section } = this.#context
    const parents = draft.parents.toSorted(byId)
    const succession = section.succession && (await this.#successionAt(spot, home, parents))
    const isFit = ({ ref, versions }: Slot): boolean =>
      (!succession || succession.heirs.includes(ref)) && sameIds(versions, parents)
    const candidates = spot.slots.filter(isFit).sort((a, b) => byId(a.ref, b.ref))
    for (const { ref, node } of candidates.reverse()) if (await saysTheSame(node, draft)) return ref
    if (draft.conflicts.length > 0) this.#report.conflicted.push(spot.path)
    const node =
      parents.length === 1 && (await saysTheSame(await parents[0].load(), draft))
        ? parents[0]
        : await section.seal(draft)
    return succession ? section.place!(node, { ...succession, identities: draft.identities }) : node
  }

  #successionAt({ items }: Spot, home: readonly Slot[], heads: readonly NodeRef[]): Promise<Succession> {
    const offered = home.length > 0 ? home : items.map(({ place }) => place)
    const withdrawals = offered
      .flatMap(({ views }) =>
        views.filter(({ now, weMoved, theyMoved, theyReplaced, isRescued }) =>
          now ? theyReplaced || (theyMoved && !weMoved) : !isRescued,
        ),
      )
      .map(({ before, now, successor }) => ({
        versions: before.versions.map(({ ref }) => ref),
        successor: (now ?? successor)?.ref,
      }))
    return this.#context.section.succession!({
      offered: offered.map(({ ref }) => ref),
      heads,
      withdrawals,
    })
  }
}

/** A directory that stays goes on from its versions, also from those that a rival deleted. */
async function standingAt({ offers, slots, entries }: Spot, applyDeletes: boolean): Promise<Offer[]> {
  const files = offers.filter(({ version, stands }) => version.node.kind === 'file' && stands)
  if ((await isEmpty(entries)) && !slots.some((slot) => keepsDirectory(slot, applyDeletes))) return files
  const directories = offers.filter(
    ({ version, slot }) => version.node.kind === 'directory' && hasId(slot.versions, version),
  )
  const newest = directories.filter(
    ({ droppers }) => !droppers.some(({ now }) => now?.node.kind === 'directory'),
  )
  return [...files, ...(newest.length > 0 ? newest : directories)]
}

/** A file that meets its successor is a conflict instead. */
function isResurrected(slot: Slot): boolean {
  return deletersOf(slot).some(({ successor }) => slot.node.kind === 'directory' || !successor)
}

/** What is left of a deleted directory is a version of its own, so that the delete stays part of its history. */
async function saysTheSame({ entries, conflicts, metadata }: TreeNode, draft: Draft): Promise<boolean> {
  if (draft.marks.derived === true || !sameIds(conflicts, draft.conflicts)) return false
  return sameMetadata(metadata, draft.metadata) && sameEntries(entries, draft.entries)
}
