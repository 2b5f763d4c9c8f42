/** Under whose keys a merged node goes on. Whoever was shut out before the merge must stay out after it. */
import { toBinary } from '../blocks/bytes.ts'
import { deriveKey } from '../crypto/index.ts'
import { bestCommonAncestors, descendsFrom, hasId, headsOf } from '../history/graph.ts'
import { Draft } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import type { Contest, Succession } from '../tree/section.ts'
import { type Header, trackOf } from './keys/header.ts'
import { IDENTITY_BYTES } from './node.ts'
import type { Revision } from './revision.ts'

const IDENTITY_CONTEXT = 'wnfs-sdk/1/identity from inumber'

/** The stored revisions whose keys a node continues. */
export function anchorsOf(ref: NodeRef): Revision[] {
  return ref instanceof Draft ? (ref.peers ?? ref.parents).flatMap(anchorsOf) : [ref as Revision]
}

/** Which files or directories these nodes are; see `Section.identitiesOf`. Sorted. */
export async function identitiesOf(refs: readonly NodeRef[]): Promise<readonly string[]> {
  const all = await Promise.all(
    refs.map(async (ref) => {
      if (ref instanceof Draft) return ref.identities ?? identitiesOf(ref.parents)
      const revision = ref as Revision
      if (!revision.isTemporal) return []
      return (await revision.load()).identities ?? [nativeIdentity(await revision.header())]
    }),
  )
  return [...new Set(all.flat())].sort()
}

/** That of a node that stores none, because it is still under the keys that it was made with. */
export function nativeIdentity({ inumber }: Header): string {
  return toBinary(deriveKey(IDENTITY_CONTEXT, inumber).subarray(0, IDENTITY_BYTES))
}

const rotationsOf = (ref: NodeRef): number => ref.rotations ?? 0

function tracksOf(refs: readonly NodeRef[]): Promise<string[]> {
  return Promise.all(refs.flatMap(anchorsOf).map(async (anchor) => trackOf(await anchor.header())))
}

async function some<T>(items: readonly T[], holds: (item: T) => Promise<boolean>): Promise<boolean> {
  for (const item of items) if (await holds(item)) return true
  return false
}

async function continues(later: readonly NodeRef[], earlier: readonly NodeRef[]): Promise<boolean> {
  if (later.some((version) => hasId(earlier, version))) return true
  return some(later, (version) => some(earlier, (old) => descendsFrom(version, old)))
}

/** Adds the tracks that lose out to `retired`. */
export async function chooseSuccession(
  { offered, heads, displaced = [], withdrawals = [] }: Contest,
  retired: Set<string>,
): Promise<Succession> {
  const peers: NodeRef[] = []
  const losing = [...displaced]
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
  return { peers, rotations, identities: await identitiesOf(offered) }
}
