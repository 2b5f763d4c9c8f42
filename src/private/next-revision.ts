/** Chooses the revision that a draft becomes: the next one of a track that it may keep, or the first of a new one. */
import { concat, toBinary } from '../blocks/bytes.ts'
import { breathe } from '../blocks/task.ts'
import { deriveKey, randomBytes } from '../crypto/index.ts'
import { type Draft, storedVersions } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import { anchorsOf, newestKeys } from './identity.ts'
import { tagOf } from './keys/address.ts'
import { hashedHeader, type Header, trackOf } from './keys/header.ts'
import { inumberFromSeed, isHashed, type Names } from './keys/names.ts'
import { distance, type Ratchet, ratchetFromSeed, temporalKey } from './keys/ratchet.ts'
import type { Revision } from './revision.ts'
import { ahead, earliestState } from './search.ts'
import type { PrivateSection } from './section.ts'
import { absorbedBy, anchorsOfKind } from './tracks.ts'

const ADOPTION_CONTEXT = 'wnfs-sdk/1/seed of an adopted node'

export interface NextRevision {
  readonly header: Header
  readonly origin: Ratchet
  /** Earlier revisions on the same track, which it supersedes. */
  readonly earlier: readonly Revision[]
  /** The tracks that lost to this one by no more than a tie-break: all their tags, and those that the key reaches. */
  readonly absorbed?: { readonly tags: readonly string[]; readonly anchors: readonly Revision[] }
}

export function firstRevisionOfTrack(
  { names, isCompact }: { names: Names; isCompact: boolean },
  parentName: Uint8Array,
  seed = randomBytes(32),
): NextRevision {
  if (isCompact || isHashed(parentName)) {
    const header = hashedHeader(seed)
    return { header, origin: header.ratchet, earlier: [] }
  }
  const inumber = inumberFromSeed(seed)
  const origin = ratchetFromSeed(seed)
  return { header: { inumber, ratchet: origin, name: names.add(parentName, inumber) }, origin, earlier: [] }
}

export class RevisionChooser {
  readonly #section: PrivateSection
  /** The revisions that were handed out, and are not in the forest yet. */
  readonly #taken = new Set<string>()

  constructor(section: PrivateSection) {
    this.#section = section
  }

  ofTop(top: Draft): Promise<NextRevision> {
    return this.#continue(anchorsOf(top), top)
  }

  /** `source` is the node that the draft was made of, or the draft itself. */
  async under(parent: NextRevision, source: NodeRef, draft: Draft): Promise<NextRevision> {
    const format = { names: this.#section.keyring.names, isCompact: this.#section.isCompact }
    const anchors = await anchorsOfKind(source, draft.kind)
    const home = trackOf(parent.header)
    const atHome = anchors.filter((anchor) => anchor.home === home)
    if (atHome.length > 0) return this.#continue(atHome, draft)
    if (anchors.length === 0) return firstRevisionOfTrack(format, parent.header.name)
    // Replicas that adopt one node under one parent should agree on its new secrets. The parent's first
    // key goes in so that neither the node's former holders nor the parent's later ones can derive them.
    const { inumber, ratchet } = await (await onPreferredTrack(anchors))[0].header()
    const seed = deriveKey(ADOPTION_CONTEXT, concat([temporalKey(parent.origin), inumber, ratchet.salt]))
    const adopted = firstRevisionOfTrack(format, parent.header.name, seed)
    // If it was adopted here before and has gone since, the holders of that one are shut out.
    return (await this.#take(adopted.header)) ? adopted : firstRevisionOfTrack(format, parent.header.name)
  }

  async #continue(anchors: readonly Revision[], draft: Draft): Promise<NextRevision> {
    const earlier = await onPreferredTrack(anchors)
    let header = await earlier[0].header()
    for (const parent of draft.parents.flatMap(storedVersions) as Revision[])
      if (trackOf(await parent.header()) === trackOf(header)) earlier.push(parent)
    for (const revision of earlier) {
      const other = await revision.header()
      if (distance(header.ratchet, other.ratchet)) header = other
    }
    // Steps past branches that were left behind, since rs-wnfs takes the last revision for the one that counts.
    do {
      header = ahead(header, 1)
      await breathe()
    } while (!(await this.#take(header)))
    const origin = await earliestState(earlier[0], () => true)
    return { header, origin, earlier, absorbed: await this.#absorbed(newestKeys(anchors), header) }
  }

  async #absorbed(anchors: readonly Revision[], winner: Header): Promise<NextRevision['absorbed']> {
    const byTrack = new Map<string, Revision>()
    const tags = new Set<string>()
    for (const anchor of anchors) {
      for (const revision of [anchor, ...(await absorbedBy(this.#section.keyring, anchor))])
        byTrack.set(trackOf(await revision.header()), revision)
      for (const tag of (await anchor.load()).block.absorbed) tags.add(tag)
    }
    byTrack.delete(trackOf(winner))
    for (const revision of byTrack.values()) tags.add(tagOf(await revision.header()))
    if (tags.size > 0) tags.delete(tagOf(winner))
    return { tags: [...tags].sort(), anchors: [...byTrack.values()] }
  }

  /** False if the revision is not free. */
  async #take(header: Header): Promise<boolean> {
    const key = toBinary(header.ratchet.small)
    if (this.#taken.has(key) || (await this.#section.search.values(header)).length > 0) return false
    this.#taken.add(key)
    return true
  }
}

/** The anchors on the track with the newest keys. Every replica breaks a tie the same way. */
async function onPreferredTrack(anchors: readonly Revision[]): Promise<Revision[]> {
  if (anchors.length === 1) return [...anchors]
  const trackOfEach = (revisions: readonly Revision[]): Promise<string[]> =>
    Promise.all(revisions.map(async (revision) => trackOf(await revision.header())))
  const preferred = (await trackOfEach(newestKeys(anchors))).sort().at(-1)
  const tracks = await trackOfEach(anchors)
  return anchors.filter((_, index) => tracks[index] === preferred)
}
