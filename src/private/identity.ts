/** Under whose keys a merged node goes on. Whoever was shut out before the merge must stay out after it. */
import { bestCommonAncestors, descendsFrom, hasId, headsOf } from '../history/graph.ts'
import { Draft, type NodeRef, type Succession, type Withdrawal } from '../merge/node.ts'
import { some } from '../merge/replacements.ts'
import { trackOf } from './header.ts'
import type { Revision } from './revision.ts'

/** The stored revisions whose identity a node continues. */
export function anchorsOf(ref: NodeRef): Revision[] {
  return ref instanceof Draft ? (ref.peers ?? ref.parents).flatMap(anchorsOf) : [ref as Revision]
}

const rotationsOf = (ref: NodeRef): number => ref.rotations ?? 0

function tracksOf(refs: readonly NodeRef[]): Promise<string[]> {
  return Promise.all(refs.flatMap(anchorsOf).map(async (anchor) => trackOf(await anchor.header())))
}

async function continues(later: readonly NodeRef[], earlier: readonly NodeRef[]): Promise<boolean> {
  if (later.some((version) => hasId(earlier, version))) return true
  return some(later, (version) => some(earlier, (old) => descendsFrom(version, old)))
}

/** Adds the tracks that lose out to `retired`. */
export async function chooseSuccession(
  offered: readonly NodeRef[],
  heads: readonly NodeRef[],
  withdrawals: readonly Withdrawal[],
  retired: Set<string>,
): Promise<Succession> {
  const peers: NodeRef[] = []
  const losing: NodeRef[] = []
  let rotations = 0
  for (const entry of offered) {
    const versions = await headsOf(entry)
    // Nothing of this entry is left, so its holders must not see what took its name.
    if (!(await continues(heads, versions))) continue
    const isWithdrawn = await some(
      withdrawals,
      async (withdrawal) =>
        withdrawal.successor !== entry &&
        (await continues(versions, withdrawal.versions)) &&
        (withdrawal.successor !== undefined || (await wasRotated(withdrawal, entry))),
    )
    ;(isWithdrawn ? losing : peers).push(entry)
    rotations = Math.max(rotations, rotationsOf(entry) + (isWithdrawn ? 1 : 0))
  }

  const most = Math.max(0, ...peers.map(rotationsOf))
  const newest = peers.filter((peer) => rotationsOf(peer) === most)
  if (most > 0) {
    // A file's heads may be the originals of copies, which live on elsewhere.
    const others = [...peers]
    for (const head of heads) if ((await head.load()).kind === 'directory') others.push(head)
    const rotated = await headsOf(...newest)
    for (const other of others.flatMap(anchorsOf)) {
      const [version] = await headsOf<NodeRef>(other)
      if (await some(rotated, async (ref) => (await bestCommonAncestors(version, ref)).length > 0))
        losing.push(other)
    }
  }
  const live = losing.length > 0 ? await tracksOf(newest) : []
  for (const track of await tracksOf(losing)) if (!live.includes(track)) retired.add(track)
  return { peers, rotations }
}

/** Whether the side that deleted an entry had first replaced keys at or below it, which `stale` still has. */
async function wasRotated({ directory, name, versions }: Withdrawal, stale: NodeRef): Promise<boolean> {
  const seen = new Set([directory.id])
  const work = [directory]
  for (const version of work) {
    const entry = (await version.load()).entries.get(name)
    if (entry && (await hasNewerKeys(entry, stale))) return true
    if (entry && (await headsOf(entry)).some((head) => hasId(versions, head))) continue
    for (const parent of (await version.lineage()).parents)
      if (seen.size < seen.add(parent.id).size) work.push(parent)
  }
  return false
}

async function hasNewerKeys(entry: NodeRef, stale: NodeRef): Promise<boolean> {
  if (entry.id === stale.id) return false
  if (rotationsOf(entry) !== rotationsOf(stale)) return rotationsOf(entry) > rotationsOf(stale)
  const { entries } = await stale.load()
  return some(
    [...(await entry.load()).entries],
    async ([name, child]) => entries.has(name) && hasNewerKeys(child, entries.get(name)!),
  )
}
