/** Under whose keys a merged node goes on. Whoever was shut out before the merge must stay out after it. */
import { bestCommonAncestors, descendsFrom, hasId, headsOf } from '../history/graph.ts'
import { Draft } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import type { Succession, Withdrawal } from '../tree/section.ts'
import { some } from '../merge/replacements.ts'
import { trackOf } from './keys/header.ts'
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
    // What comes back against a delete or a replacement does so under new keys.
    const isWithdrawn = await some(
      withdrawals,
      async ({ successor, versions: gone }) => successor !== entry && continues(versions, gone),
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
