/**
 * Step 3 of the merge, its one rule: what a head has is dropped when a rival lacks it although their base had it.
 * Here it is applied to versions, places and metadata. All but `isOutdated` need loaded slots and views.
 */
import {
  getValue,
  isTimestamp,
  keysOf,
  latest,
  type Metadata,
  modifiedTime,
  sameApartFromTimes,
  sameValue,
  setValue,
} from '../tree/metadata.ts'
import { childrenAt, differingNames, type Slot, type View } from './slot.ts'

/** Whether a rival has changed or deleted this very node. */
export function isOutdated({ ref, views }: Slot): boolean {
  return views.some(
    ({ before, now, isDeleted }) => before.ref.id === ref.id && (now ? now.ref.id !== ref.id : isDeleted),
  )
}

/** The rivals that dropped this version of the slot. */
export function droppersOf(version: { id: string }, { views }: Slot): View[] {
  return views.filter(
    ({ before, now, isDeleted }) => before.has(version) && (now ? !now.has(version) : isDeleted),
  )
}

/** Whether no rival among the item's other slots has moved it away from this one's place. */
export function keepsPlace({ views }: Slot, item: readonly Slot[]): boolean {
  return !views.some(({ now, weMoved, theyMoved }) => theyMoved && !weMoved && item.includes(now!))
}

/** The rivals that deleted the slot, or kept a file of it where it is a directory. */
export function deletersOf({ views, node }: Slot): View[] {
  return views.filter(
    ({ before, now }) =>
      !now || (node.kind === 'directory' && before.node.kind === 'directory' && now.node.kind === 'file'),
  )
}

/**
 * Whether the directory stays even if nothing in it does: nobody deleted it, or it was moved, made anew or given
 * metadata. Under `resurrect` it also comes back as any other entry does, unless moves emptied it.
 */
export function keepsDirectory(slot: Slot, applyDeletes: boolean): boolean {
  if (slot.node.kind === 'file') return false
  const deleters = deletersOf(slot).filter(
    ({ before, weReplaced, isRescued }) => before.node.kind === 'directory' && !weReplaced && !isRescued,
  )
  const forGood = deleters.filter(({ weMovedOut }) => applyDeletes || weMovedOut)
  const outlives = (view: View): boolean =>
    forGood.includes(view) || (!view.now && !view.isDeleted) || hasNewDirectory(slot, view.before)
  return deleters.every(outlives) && (forGood.length === 0 || hasUnseenMetadata(slot, forGood))
}

/** Whether it has a value that none of these rivals knew of. */
function hasUnseenMetadata({ node: { metadata } }: Slot, views: readonly View[]): boolean {
  const seen = views.map(({ before }) => before.node.metadata)
  return keysOf(metadata, ...seen).some(
    (key) => !isTimestamp(key) && !seen.some((old) => agreeOn(key, metadata, old)),
  )
}

/** Whether the directory takes part in the merge: no rival has gone on from it, or deleted it for good. */
export function hasSay(directory: Slot): boolean {
  const isPassed = ({ before, now, isDeleted }: View): boolean =>
    !hasNewDirectory(directory, before) && (now ? !now.equals(before) : isDeleted)
  return !directory.parent || !directory.views.some(isPassed)
}

/** Whether the directory itself has changed, and not only the files that it hides. */
function hasNewDirectory(slot: Slot, before: Slot): boolean {
  return (
    !slot.equals(before) &&
    slot.versions.some((version) => version.node.kind === 'directory' && !before.has(version))
  )
}

/** Whether the slot shows anything at or below it that the earlier one did not. It loads what it needs. */
export async function isEdited(slot: Slot, before: Slot): Promise<boolean> {
  if (slot.ref.id === before.ref.id || (await slot.load()).equals(await before.load())) return false
  const { kind, metadata } = slot.node
  if (kind === 'file' || !sameApartFromTimes(metadata, before.node.metadata)) return true
  for (const name of await differingNames([slot, before])) {
    const [child, old] = await childrenAt([slot, before], name)
    if (child && (!old || (await isEdited(child, old)))) return true
  }
  return false
}

/** Key by key. Of the values that stand, that of the highest version wins, and `modified` is the latest. */
export function mergeMetadata(
  slots: readonly Pick<Slot, 'node' | 'views'>[],
  versions: readonly Metadata[],
): Metadata {
  const highestFirst = [...slots.map(({ node }) => node.metadata), ...versions].reverse()
  if (highestFirst.every((metadata) => metadata === highestFirst[0])) return highestFirst[0]
  const merged: Metadata = {}
  for (const key of keysOf(...highestFirst)) {
    const time = key === 'modified' ? latest(versions.map(modifiedTime)) : undefined
    const standing = slots.filter((slot) => keepsValue(slot, key))
    const stands = (metadata: Metadata): boolean =>
      standing.some(({ node }) => agreeOn(key, metadata, node.metadata))
    const winner =
      highestFirst.find(stands) ?? highestFirst.find((metadata) => getValue(metadata, key) === undefined)
    // The symlink mark says how to read the content, so it goes with it.
    setValue(merged, key, time ?? getValue(key === 'symlink' || !winner ? highestFirst[0] : winner, key))
  }
  return merged
}

/** Absence is a value only for a head that removed the key from this very node. */
function keepsValue({ node, views }: Pick<Slot, 'node' | 'views'>, key: string): boolean {
  const alike = views.filter(
    ({ before, now }) => before.node.kind === node.kind && now?.node.kind === node.kind,
  )
  const agrees = (other: Slot): boolean => agreeOn(key, node.metadata, other.node.metadata)
  const isChanged = alike.some(({ before, weReplaced }) => !weReplaced && !agrees(before))
  if (getValue(node.metadata, key) === undefined && !isChanged) return false
  const neverHadIt = ({ now, theyReplaced }: View): boolean =>
    theyReplaced && node.kind === 'file' && getValue(now!.node.metadata, key) === undefined
  return !alike.some((view) => agrees(view.before) && !agrees(view.now!) && !neverHadIt(view))
}

function agreeOn(key: string, a: Metadata, b: Metadata): boolean {
  return sameValue(getValue(a, key), getValue(b, key))
}
