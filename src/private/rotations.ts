/**
 * Finds rotations that the tree has forgotten. rs-wnfs drops their counts, and release 0.1.0 could go on under keys
 * that had been rotated. A directory's history still shows them.
 */
import { nearestAncestor } from '../history/graph.ts'
import { type Entries, listUnshared } from '../tree/entries.ts'
import type { NodeRef } from '../tree/node.ts'
import { trackOf } from './keys/header.ts'
import { distance } from './keys/ratchet.ts'
import type { Revision } from './revision.ts'
import type { Tracks } from './tracks.ts'

/** By name: for each track that a directory listed as rotated when other software wrote it, that entry. The most rotated come last. */
export async function rotatedEntries(directory: Revision, tracks: Tracks): Promise<Map<string, Revision[]>> {
  const byName = new Map<string, Map<string, Revision>>()
  let last: Entries<Revision> = new Map()
  for await (const version of versionsAtRisk(directory)) {
    if (!tracks.has(trackOf(await version.header()))) continue
    const { entries } = await version.load()
    const [unseen] = await listUnshared([entries, last])
    last = entries
    for (const [name, entry] of unseen) {
      const { rotations } = entry
      if (rotations === 0) continue
      const known = byName.get(name) ?? new Map<string, Revision>()
      const track = trackOf(await entry.header())
      if (rotations > (known.get(track)?.rotations ?? 0)) byName.set(name, known.set(track, entry))
    }
  }
  const sorted = (entries: Iterable<Revision>): Revision[] =>
    [...entries].sort((a, b) => a.rotations - b.rotations)
  return new Map([...byName].map(([name, known]) => [name, sorted(known.values())]))
}

/** The versions that other software wrote, and those that it wrote them on. Ours have an address, and forget nothing. */
async function* versionsAtRisk(directory: Revision): AsyncGenerator<Revision> {
  for await (const version of directory.path.revisions)
    if (!(await version.load()).block.address) yield* [version, ...(await version.parentsHere())]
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
