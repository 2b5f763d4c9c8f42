/**
 * A node's own history does not say that it was deleted, or that another took its name: only the
 * directory above shows that. For one merge, stand-ins add the missing links, so that the ordinary
 * rules see a replacement as the edit of the old version that it amounts to.
 */
import type { Task } from '../blocks/task.ts'
import { bestCommonAncestors, descendsFrom, distinct, hasId } from '../history/graph.ts'
import type { Shared } from './heads.ts'
import { getValue, keysOf, sameValue } from '../tree/metadata.ts'
import { Draft } from '../tree/draft.ts'
import type { Kind, NodeRef } from '../tree/node.ts'

/** One head's part in the merge of one name. */
export interface Side {
  readonly entry: NodeRef | undefined
  /** What the entry stands for. */
  readonly offer: readonly NodeRef[]
  /** The part of the offer that no other head has replaced or deleted. */
  standing: readonly NodeRef[]
  /** What this head once had under the name, in common with another, and has no longer. */
  readonly gone: NodeRef[]
  readonly shared: Map<Side, Shared>
  /** See `putBack`. */
  returned: readonly NodeRef[]
  /** See `abandonedBy`. */
  abandoned: readonly NodeRef[]
}

export async function ofKind(kind: Kind, versions: readonly NodeRef[]): Promise<NodeRef[]> {
  const nodes = await Promise.all(versions.map((version) => version.load()))
  return versions.filter((_, i) => nodes[i].kind === kind)
}

export async function some<T>(items: readonly T[], holds: (item: T) => Promise<boolean>): Promise<boolean> {
  for (const item of items) if (await holds(item)) return true
  return false
}

/** The versions that this side deleted or replaced outright, and did not edit, while a rival went on with them. */
export async function abandonedBy(
  side: Side,
  survivors: readonly NodeRef[],
  task?: Task,
): Promise<NodeRef[]> {
  const rivals = survivors.filter((version) => !hasId(side.offer, version))
  const abandoned: NodeRef[] = []
  for (const old of rivals.length > 0 ? distinct(side.gone) : []) {
    if (hasId(survivors, old)) continue
    const { kind } = await old.load()
    if (await some(await ofKind(kind, side.offer), (version) => descendsFrom(version, old, task))) continue
    const isRelated = async (rival: NodeRef): Promise<boolean> =>
      (await bestCommonAncestors(rival, old, task)).length > 0
    if (await some(await ofKind(kind, rivals), isRelated)) abandoned.push(old)
  }
  return abandoned
}

/**
 * Directories that are no more than dropped versions, under new keys or merged with each other. If `kept`
 * goes on from one of those they stand, since the merge has to end up with their keys and entries.
 */
export async function uneditedAmong(
  standing: readonly NodeRef[],
  dropped: readonly NodeRef[],
  kept: readonly NodeRef[],
  task?: Task,
): Promise<NodeRef[]> {
  const unedited: NodeRef[] = []
  for (const version of dropped.length > 0 ? standing : []) {
    if (hasId(dropped, version)) continue
    const { parents } = await version.lineage()
    const { kind, copyOf, marks } = await version.load()
    const sources = marks.derived && parents.every((parent) => hasId(dropped, parent)) ? [...parents] : []
    for (const old of copyOf ? dropped : [])
      if (((await old.load()).copyOf ?? old.id) === copyOf) sources.push(old)
    if (kind === 'file' || sources.length === 0) continue
    const directories = await ofKind('directory', kept)
    if (!(await some(sources, (old) => some(directories, (other) => descendsFrom(other, old, task)))))
      unedited.push(version)
  }
  return unedited
}

/**
 * Directories that this side put back after a delete, and that step 3 dropped for a rival's edit of them.
 * They still count against a third side that took in the delete, and has kept only a part or replaced it.
 */
export async function putBack({ offer, standing, shared }: Side, task?: Task): Promise<NodeRef[]> {
  const unaware = [...shared].filter(([, { versions }]) => versions.length === 0).map(([other]) => other)
  const found: NodeRef[] = []
  for (const version of unaware.length > 0 ? await ofKind('directory', offer) : []) {
    if (hasId(standing, version)) continue
    const goesOn = async (side: Side): Promise<boolean> =>
      some(await ofKind('directory', side.offer), (other) => descendsFrom(other, version, task))
    const knewOf = async (side: Side): Promise<boolean> =>
      (await goesOn(side)) || some(side.gone, (old) => descendsFrom(old, version, task))
    const droppers = [...shared]
      .filter(([, { versions }]) => hasId(versions, version))
      .map(([other]) => other)
    if ((await some(unaware, knewOf)) && !(await some(droppers, async (side) => !(await goesOn(side)))))
      found.push(version)
  }
  return found
}

/** Those of the directories that `deleter` gave up which no side has since put back under the name. */
export async function stillDeleted(
  directories: readonly NodeRef[],
  deleter: Side,
  sides: readonly Side[],
  task?: Task,
): Promise<NodeRef[]> {
  const arrivals: NodeRef[] = []
  for (const { offer, shared } of directories.length > 0 ? sides : []) {
    const known = shared.get(deleter)?.versions
    for (const version of known ? await ofKind('directory', offer) : []) {
      if (!(await some(known!, (old) => descendsFrom(version, old, task)))) arrivals.push(version)
    }
  }
  // These are certainly older versions that were moved back, which outlive the delete of a later one too.
  const movedBack = sides.flatMap(({ returned }) => returned)
  for (const version of arrivals) if ((await version.load()).copyOf) movedBack.push(version)
  const deleted: NodeRef[] = []
  for (const old of directories) {
    if (await some(movedBack, async (version) => (await bestCommonAncestors(version, old, task)).length > 0))
      continue
    if (!(await some(arrivals, (version) => descendsFrom(version, old, task)))) deleted.push(old)
  }
  return deleted
}

/** Whether a side has deleted or replaced this file, which a directory of its name lists as a conflict. */
export function isWithdrawn(file: NodeRef, sides: readonly Side[], applyDeletes: boolean): Promise<boolean> {
  return some(
    sides,
    async ({ entry, gone }) =>
      hasId(gone, file) && (entry ? !hasId((await entry.load()).conflicts, file) : applyDeletes),
  )
}

/** A directory as a child of those that it replaced. It is never stored. */
export async function replacing(version: NodeRef, abandoned: readonly NodeRef[]): Promise<Draft> {
  return Object.assign(new Draft(await version.load(), [version, ...abandoned]), {
    id: `${version.id} replacing`,
  })
}

/** A deleted directory as an empty child of it. It is never stored. */
export async function emptied(abandoned: NodeRef): Promise<Draft> {
  const { kind, metadata } = await abandoned.load()
  return Object.assign(new Draft({ kind, metadata }, [abandoned]), { id: `${abandoned.id} deleted` })
}

/** Whether a file was moved or copied back over a later version of itself, whose descendants would hide it. */
export function isOutdated(file: NodeRef, survivors: readonly NodeRef[], task?: Task): Promise<boolean> {
  return some(survivors, async (other) => other.id !== file.id && (await descendsFrom(other, file, task)))
}

/** Whether each directory is one that the deleting sides knew, with no metadata that they had not seen. */
export async function areUntouched(
  directories: readonly NodeRef[],
  deleted: readonly NodeRef[],
  task?: Task,
): Promise<boolean> {
  for (const directory of directories) {
    const { metadata } = await directory.load()
    const bases = (await Promise.all(deleted.map((old) => bestCommonAncestors(directory, old, task)))).flat()
    const seen = await Promise.all(bases.map(async (base) => (await base.load()).metadata))
    const isSeen = (key: string): boolean =>
      key === 'modified' || seen.some((old) => sameValue(getValue(old, key), getValue(metadata, key)))
    if (seen.length === 0 || !keysOf(metadata, ...seen).every(isSeen)) return false
  }
  return true
}
