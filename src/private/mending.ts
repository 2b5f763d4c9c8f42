/**
 * Undoes what other writers lose. rs-wnfs drops the fields that it does not know and follows one branch of a fork, and
 * release 0.1.0 could go on under keys that had been rotated. The history still has what it takes.
 */
import { toBinary } from '../blocks/bytes.ts'
import { breathe } from '../blocks/task.ts'
import { descendsFrom, distinct, hasId, nearestAncestor } from '../history/graph.ts'
import { storedVersions } from '../tree/draft.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'
import { InlineContent, type PrivateContent } from './content.ts'
import { trackOf } from './keys/header.ts'
import { distance } from './keys/ratchet.ts'
import type { Revision } from './revision.ts'
import type { Tracks } from './tracks.ts'

/** The revisions by this library on which other software wrote the node's present versions. */
export async function overwrittenByOthers(ref: NodeRef): Promise<Revision[]> {
  const versions = storedVersions(ref) as Revision[]
  const work = new Map(versions.map((version) => [version.id, version]))
  const found: Revision[] = []
  for (const revision of work.values()) {
    if (!(await isForeign(revision))) {
      if (!versions.includes(revision)) found.push(revision)
      continue
    }
    const content = contentKey(await revision.load())
    for (const parent of await revision.parentsHere())
      if (!work.has(parent.id) && contentKey(await parent.load()) === content) work.set(parent.id, parent)
    await breathe()
  }
  return found
}

/** The conflicting versions that were dropped with no decision. New content for a file is one. */
export async function droppedConflicts(ref: NodeRef, overwritten: readonly Revision[]): Promise<NodeRef[]> {
  const { conflicts } = await ref.load()
  const dropped: NodeRef[] = []
  for (const older of overwritten) {
    for (const version of (await older.load()).conflicts)
      if (!hasId(conflicts, version) && !(await isSettled(version, older, ref))) dropped.push(version)
  }
  return distinct(dropped)
}

async function isSettled(version: NodeRef, listing: Revision, ref: NodeRef): Promise<boolean> {
  for (const head of storedVersions(ref) as Revision[]) {
    const hasDropped = !(await isForeign(head)) && !hasId((await head.load()).conflicts, version)
    if (hasDropped && (await descendsFrom(head, listing))) return true
  }
  return false
}

async function isForeign(revision: Revision): Promise<boolean> {
  return (await revision.load()).block.memo === undefined
}

/** Equal for directories, and for files whose content was not written anew. */
function contentKey(node: TreeNode): string | undefined {
  const content = node.content as PrivateContent | undefined
  return content instanceof InlineContent ? content.fingerprint : content && toBinary(content.key)
}

/** By name: for each track that a directory has ever listed as rotated, that entry. The most rotated come last. */
export async function rotatedEntries(directory: Revision, tracks: Tracks): Promise<Map<string, Revision[]>> {
  const byName = new Map<string, Map<string, Revision>>()
  for await (const version of directory.path.revisions) {
    if (!tracks.has(trackOf(await version.header()))) continue
    const node = await version.load()
    for (const [name, { rotations }] of node.block.entries) {
      if (rotations === 0) continue
      const entry = node.entries.get(name)!
      const known = byName.get(name) ?? new Map<string, Revision>()
      const track = trackOf(await entry.header())
      if (rotations > (known.get(track)?.rotations ?? 0)) byName.set(name, known.set(track, entry))
    }
  }
  const sorted = (entries: Iterable<Revision>): Revision[] =>
    [...entries].sort((a, b) => a.rotations - b.rotations)
  return new Map([...byName].map(([name, known]) => [name, sorted(known.values())]))
}

/** The rotated entry with the count that it takes to win, if the node has forgotten that rotation or undone it. */
export async function forgottenRotation(
  rotated: Revision,
  ref: NodeRef,
  tracks: Tracks,
): Promise<Revision | undefined> {
  const count = ref.rotations ?? 0
  const track = trackOf(await rotated.header())
  const others = [...tracks].flatMap(([other, { anchors }]) => (other === track ? [] : anchors))
  const first = await firstOnTrack(rotated)
  for (const anchor of others) {
    const origin = await firstOnTrack(anchor)
    if (await nearestAncestor(first, ({ id }) => id === origin.id))
      return rotated.placed({ rotations: Math.max(rotated.rotations, count + 1) })
  }
  return tracks.has(track) && count < rotated.rotations ? rotated : undefined
}

async function firstOnTrack(revision: Revision): Promise<Revision> {
  let first = revision
  for await (const entry of revision.path.entries) {
    const [earlier, later] = [await entry.header(), await first.header()]
    if (trackOf(earlier) === trackOf(later) && distance(earlier.ratchet, later.ratchet)) first = entry
  }
  return first
}
