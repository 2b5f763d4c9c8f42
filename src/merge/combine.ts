/** The one node that the versions which stand at a path make together. */
import { LIMITS, limitError } from '../blocks/limits.ts'
import { distinct, hasId, independent, nearestAncestor } from '../history/graph.ts'
import { highestFirst } from '../history/stored-version.ts'
import { sameContent } from '../tree/content.ts'
import { Draft } from '../tree/draft.ts'
import type { Marks } from '../tree/marks.ts'
import { latest } from '../tree/metadata.ts'
import { isSymlink, type NodeRef, type TreeNode } from '../tree/node.ts'
import { type Loaded, loaded } from '../tree/origins.ts'
import type { Section } from '../tree/section.ts'
import type { Offer, Spot } from './plan.ts'
import type { MergeContext } from './rivals.ts'
import { deletersOf, mergeMetadata } from './standing.ts'

/** A directory beats a file, and otherwise the highest CID shows. */
export async function combine(context: MergeContext, spot: Spot, offers: readonly Offer[]): Promise<Draft> {
  const { section, applyDeletes, compact, oneOff } = context
  const { parents, isFaithful } = await parentsOf(offers, spot.path, context)
  const winner = parents.findLast(({ node }) => node.kind === 'directory') ?? parents.at(-1)!
  const { kind, content } = winner.node
  const alike = parents.map(({ node }) => node).filter((node) => node.kind === kind)
  const slots = [...new Set(offers.map(({ slot }) => slot))]
  // A file that a directory hid until now brings its own metadata.
  const sources = offers
    .filter(({ version }) => version.node.kind === kind)
    .map(({ version, slot }) => (slot.node.kind === kind ? slot : { node: version.node, views: [] }))
  const metadata = mergeMetadata(
    [...new Set(sources)],
    alike.map((node) => node.metadata),
  )
  const conflicts = await conflictsOf(offers, parents, winner, section)

  const draft = new Draft(
    { kind, content, metadata, conflicts, entries: spot.entries },
    highestFirst(parents.map(({ ref }) => ref)),
  )
  const isListed = (loser: NodeRef): boolean =>
    hasId(parents, loser) || parents.some(({ node }) => hasId(node.conflicts, loser))
  const derived = derivedMark(spot, draft, applyDeletes, isFaithful && conflicts.every(isListed))
  draft.marks =
    kind === 'file'
      ? { derived }
      : { derived, applyDeletes, compact, time: latest(alike.map(({ marks }) => marks.time)) }
  draft.pure = !derived && !(oneOff && kind === 'directory')
  draft.united = slots.some(({ views }) => views.length < slots.length - 1)
  if (section.identitiesOf) draft.identities = await section.identitiesOf(slots.map(({ ref }) => ref))
  return draft
}

/** `isFaithful` says that they are several, and that none of them hides a directory by descending from it. */
async function parentsOf(
  offers: readonly Offer[],
  path: string,
  { section, task }: MergeContext,
): Promise<{ parents: Loaded[]; isFaithful: boolean }> {
  const shown = offers
    .filter(({ version, slot }) => hasId(slot.versions, version))
    .map(({ version }) => version)
  const versions = distinct(
    shown.length > 0 ? shown : await Promise.all(offers.map((offer) => withLineage(offer, section))),
  )
  if (versions.length === 1) return { parents: versions, isFaithful: false }
  if (versions.length > LIMITS.mergeHeads)
    throw limitError('The number of versions to merge', LIMITS.mergeHeads, path)
  const directories = versions.filter(({ node }) => node.kind === 'directory').map(({ ref }) => ref)
  const newest = await independent(
    versions.map(({ ref }) => ref),
    task,
  )
  const isFaithful = directories.every((directory) => hasId(newest, directory))
  const kept = isFaithful ? newest : [...newest, ...(await independent(directories, task))]
  return {
    parents: versions.filter(({ ref }) => hasId(kept, ref)),
    isFaithful: isFaithful && newest.length > 1,
  }
}

/** A private node lists a conflict without the keys to its past, so it is looked up among that node's ancestors. */
async function withLineage({ version, slot }: Offer, section: Section): Promise<Loaded> {
  const found = await nearestAncestor(slot.ref, ({ id }) => id === version.id)
  return found ? loaded(found) : { ...version, ref: await section.seal(new Draft(version.node, [slot.ref])) }
}

/** The file versions that the winner hides. None if all read the same. */
async function conflictsOf(
  offers: readonly Offer[],
  parents: readonly Loaded[],
  winner: Loaded,
  section: Section,
): Promise<NodeRef[]> {
  // Where all made a file at this path, a later version is an edit of an earlier one. Elsewhere that one was put back.
  const isNew = offers.every(
    ({ slot, spot }) => slot.views.length === 0 && slot.path === spot.path && slot.node.kind === 'file',
  )
  const losers = offers.filter(({ version }) => version.node.kind === 'file' && version.id !== winner.id)
  const merging = losers.filter(({ version }) => hasId(parents, version))
  const earlier = losers.filter(
    ({ version, slot }) => !hasId(parents, version) && (!isNew || hasId(slot.node.conflicts, version)),
  )
  for (const group of [merging, earlier]) {
    for (const { version } of group) {
      if (await readsAlike(section, version.node, winner.node)) continue
      return distinct([...group, ...earlier].map((offer) => offer.version.ref))
    }
  }
  return []
}

async function readsAlike(section: Section, file: TreeNode, winner: TreeNode): Promise<boolean> {
  if (!winner.content || isSymlink(file) !== isSymlink(winner)) return false
  return sameContent(section, file.content!, winner.content)
}

/** Below the top, a node is a pure merge only if merging its parents by name would give it again. */
function derivedMark(
  { slots, isRearranged }: Spot,
  { kind }: Draft,
  applyDeletes: boolean,
  isFaithful: boolean,
): Marks['derived'] {
  if (!slots[0].parent) return false
  if (kind === 'directory' && isRearranged) return 'tree'
  const isDeleted = slots.some((slot) => slot.node.kind === 'directory' && deletersOf(slot).length > 0)
  if (kind === 'directory' && applyDeletes && isDeleted) return true
  return isFaithful ? false : 'tree'
}
