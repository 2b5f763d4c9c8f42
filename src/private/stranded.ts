/** Following an address through the tree's past, to a write that came too late. */
import { type Entries, listUnshared } from '../tree/entries.ts'
import type { NodeRef } from '../tree/node.ts'
import { anchorsOf } from './identity.ts'
import { tagOf, tagsIn } from './keys/address.ts'
import { trackOf } from './keys/header.ts'
import type { PendingWrite } from './log/note.ts'
import type { Path, Revision } from './revision.ts'
import type { TakenIn } from './side-writes.ts'
import { isDamage } from '../blocks/faults.ts'
import type { TipFinder } from './tips.ts'

/** Any former holder can name an address, so the past is gone through only this far. */
const MAX_VERSIONS = 2000
const MAX_LISTED = 64

/** What a write on a track that the tree has left would have changed there. Its steps start at the top. */
export async function strandedWrite(
  finder: TipFinder,
  top: NodeRef,
  topPath: string,
  write: PendingWrite,
): Promise<TakenIn | undefined> {
  try {
    let keys: Path | undefined = anchorsOf(top)[0].path
    for (const tag of tagsIn(write.steps)) keys = keys && (await formerEntry(keys, tag))
    return keys && (await takenInAt(finder, keys, write, [topPath, ...keys.names].join('/')))
  } catch (error) {
    if (!isDamage(error)) throw error
    return undefined
  }
}

async function formerEntry(directory: Path, tag: string): Promise<Path | undefined> {
  const tried = new Set<string>()
  let last: Entries<Revision> = new Map()
  let versions = 0
  for await (const version of directory.revisions) {
    const header = await version.header()
    const track = trackOf(header)
    const { entries } = await version.load()
    const [unseen] = await listUnshared([entries, last])
    last = entries
    for (const name of unseen.keys())
      if (tried.size < tried.add(track + name).size && tagOf(header, name) === tag)
        return directory.child(name)
    if (++versions > MAX_VERSIONS) break
  }
  return undefined
}

async function takenInAt(
  finder: TipFinder,
  keys: Path,
  write: PendingWrite,
  path: string,
): Promise<TakenIn | undefined> {
  const recorded = await listedOnTrack(keys, write.track)
  const tip = recorded.length > 0 && (await finder.locate(write, recorded[0]))
  if (!tip || !(await finder.admit(tip, { path, trusted: recorded, isOwn: false }))) return undefined
  const before = await finder.mergeBelowTop(recorded, path)
  return { path, tips: [tip], before, after: await finder.mergeBelowTop([before, tip], path) }
}

/** The newest revisions of a track that the path's directory has listed. */
async function listedOnTrack(keys: Path, track: string): Promise<Revision[]> {
  const found = new Map<string, Revision>()
  let versions = 0
  for await (const directory of keys.above(1)!.revisions) {
    const entry = await (await directory.load()).entries.get(keys.names.at(-1)!)
    if (entry && tagOf(await entry.header()) === track) found.set(entry.id, entry.at(keys))
    if (++versions > MAX_VERSIONS || found.size >= MAX_LISTED) break
  }
  return [...found.values()]
}
