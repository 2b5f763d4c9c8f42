/** Which tracks a node in the tree still has. Only what holders write on those is taken in. */
import { listAll } from '../tree/entries.ts'
import type { Kind, NodeRef } from '../tree/node.ts'
import { anchorsOf, newestKeys } from './identity.ts'
import type { Keyring } from './keyring.ts'
import { tagOf, tagsIn } from './keys/address.ts'
import { type Header, trackOf } from './keys/header.ts'
import { Revision } from './revision.ts'

export interface Track {
  readonly header: Header
  /** The revisions on it that the node stands on. */
  readonly anchors: readonly Revision[]
}

/** By `trackOf`. */
export type Tracks = ReadonlyMap<string, Track>

/**
 * A node keeps a track only under the directory that the track was made in, and only until it gets newer keys.
 * `above` has the tracks of its directory, and is absent at the top.
 */
export async function tracksOf(keyring: Keyring, ref: NodeRef, above: Tracks | undefined): Promise<Tracks> {
  const atHome = (await anchorsOfKind(ref, (await ref.load()).kind)).filter(
    ({ home }) => !above || above.has(home!),
  )
  const tracks = new Map<string, Track>()
  const add = async (anchor: Revision): Promise<void> => {
    const header = await anchor.header()
    tracks.set(trackOf(header), {
      header,
      anchors: [...(tracks.get(trackOf(header))?.anchors ?? []), anchor],
    })
  }
  const anchors = newestKeys(atHome)
  for (const anchor of anchors) await add(anchor)
  for (const anchor of anchors) for (const absorbed of await absorbedBy(keyring, anchor)) await add(absorbed)
  return tracks
}

export async function anchorsOfKind(ref: NodeRef, kind: Kind): Promise<Revision[]> {
  const anchors: Revision[] = []
  for (const anchor of anchorsOf(ref)) if ((await anchor.load()).kind === kind) anchors.push(anchor)
  return anchors
}

/** A revision on each track that was made apart and united with this one, as far as the key reaches them. */
export async function absorbedBy(keyring: Keyring, anchor: Revision): Promise<Revision[]> {
  const { memo, block } = await anchor.load()
  const { placement } = anchor
  if (memo) return memo.absorbed.map((link) => Revision.of(keyring, link, placement))
  const wanted = new Set(block.absorbed)
  const found: Revision[] = []
  for await (const entry of wanted.size > 0 ? anchor.path.entries : []) {
    if (wanted.delete(tagOf(await entry.header()))) found.push(entry.placed(placement))
    if (wanted.size === 0) break
  }
  return found
}

/** Whether the node at these steps below the top still has the track with this tag. */
export async function hasTrackAt(
  keyring: Keyring,
  top: NodeRef,
  steps: string,
  track: string,
): Promise<boolean> {
  let ref = top
  let tracks: Tracks = await tracksOf(keyring, top, undefined)
  const hasTag = (tag: string, name?: string): boolean =>
    [...tracks.values()].some(({ header }) => tagOf(header, name) === tag)
  for (const tag of tagsIn(steps)) {
    const entry = [...(await listAll((await ref.load()).entries))].find(([name]) => hasTag(tag, name))
    if (!entry) return false
    ref = entry[1]
    tracks = await tracksOf(keyring, ref, tracks)
  }
  return hasTag(track)
}
