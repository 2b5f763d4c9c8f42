/** Under whose keys a merged node goes on. Whoever was shut out before the merge must stay out after it. */
import { toBinary } from '../blocks/bytes.ts'
import { deriveKey } from '../crypto/index.ts'
import { descendsFrom, hasId, headsOf } from '../history/graph.ts'
import { Draft } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import type { Contest, Succession } from '../tree/section.ts'
import type { Header } from './keys/header.ts'
import { IDENTITY_BYTES } from './node.ts'
import type { Revision } from './revision.ts'

const IDENTITY_CONTEXT = 'wnfs-sdk/1/identity from inumber'

/** The stored revisions whose keys a node continues. */
export function anchorsOf(ref: NodeRef): Revision[] {
  return ref instanceof Draft ? (ref.peers ?? ref.parents).flatMap(anchorsOf) : [ref as Revision]
}

/** Of some anchors, those with the newest keys. The holders of the others are shut out. */
export function newestKeys(anchors: readonly Revision[]): Revision[] {
  const most = Math.max(...anchors.map(({ rotations }) => rotations))
  return anchors.filter(({ rotations }) => rotations === most)
}

/** Which files or directories these nodes are; see `Section.identitiesOf`. Sorted. */
export async function identitiesOf(refs: readonly NodeRef[]): Promise<readonly string[]> {
  const all = await Promise.all(
    refs.map(async (ref) => {
      if (ref instanceof Draft) return ref.identities ?? identitiesOf(ref.parents)
      const revision = ref as Revision
      if (!revision.isTemporal) return []
      return (await revision.load()).block.identities ?? [nativeIdentity(await revision.header())]
    }),
  )
  return [...new Set(all.flat())].sort()
}

/** Only stored identities count, since other writers drop them from a node that they merely edit. */
export async function cameFromElsewhere(ref: NodeRef, earlier: NodeRef): Promise<boolean> {
  const storesIdentities = async (anchor: Revision): Promise<boolean> =>
    (await anchor.load()).block.identities !== undefined
  if (!(await some(anchorsOf(ref), storesIdentities))) return false
  const [own, old] = [await identitiesOf([ref]), await identitiesOf([earlier])]
  return old.length > 0 && !own.some((identity) => old.includes(identity))
}

/** That of a node that stores none, because it is still under the keys that it was made with. */
export function nativeIdentity({ inumber }: Header): string {
  return toBinary(deriveKey(IDENTITY_CONTEXT, inumber).subarray(0, IDENTITY_BYTES))
}

async function some<T>(items: readonly T[], holds: (item: T) => Promise<boolean>): Promise<boolean> {
  for (const item of items) if (await holds(item)) return true
  return false
}

async function continues(later: readonly NodeRef[], earlier: readonly NodeRef[]): Promise<boolean> {
  if (later.some((version) => hasId(earlier, version))) return true
  return some(later, (version) => some(earlier, (old) => descendsFrom(version, old)))
}

export async function chooseSuccession({ offered, heads, withdrawals = [] }: Contest): Promise<Succession> {
  const peers: NodeRef[] = []
  let rotations = 0
  for (const entry of offered) {
    const versions = await headsOf(entry)
    // Nothing of this entry is left, so its holders must not see what took its name.
    if (!(await continues(heads, versions))) continue
    // What comes back against a delete, a move or a replacement does so under new keys.
    const isWithdrawn = await some(
      withdrawals,
      async ({ successor, versions: gone }) => successor !== entry && continues(versions, gone),
    )
    if (!isWithdrawn) peers.push(entry)
    rotations = Math.max(rotations, (entry.rotations ?? 0) + (isWithdrawn ? 1 : 0))
  }
  // Among the entries of directories with different keys, the choice depends on whose keys go on.
  const homes = new Set(peers.flatMap(anchorsOf).map(({ home }) => home))
  const heirs =
    peers.length > 1 && homes.size > 1 ? [] : peers.filter((peer) => (peer.rotations ?? 0) >= rotations)
  return { peers, heirs, rotations, identities: await identitiesOf(offered) }
}
