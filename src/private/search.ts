/** Finding a node's revisions in a forest, by deriving their labels. */
import { toBinary } from '../blocks/bytes.ts'
import { hasCode, type WnfsError } from '../blocks/errors.ts'
import { append } from '../blocks/groups.ts'
import { type Link, linkFor, RAW } from '../blocks/link.ts'
import { breathe } from '../blocks/task.ts'
import { blake3, sha256, unseal } from '../crypto/index.ts'
import type { Forest } from './forest/forest.ts'
import type { Keyring } from './keyring.ts'
import { type Header, trackOf } from './keys/header.ts'
import { advance, distance, type Ratchet, snapshotKey, temporalKey } from './keys/ratchet.ts'
import { openBacklink } from './parents.ts'
import { type Placement, Revision } from './revision.ts'

export interface TipSearch {
  readonly from: Header
  readonly placement: Placement
  /** Revisions of the track that count already. */
  readonly known?: readonly Revision[]
  /** Whether a revision counts. One that does not supersedes nothing. */
  readonly accepts: (revision: Revision) => Promise<boolean>
}

/** A node, and all its links: a host can file it again under another hash, and a holder can seal it again. */
interface Filed {
  readonly revision: Revision
  readonly links: readonly Link[]
}

interface Copy {
  readonly link: Link
  readonly bytes: Uint8Array
}

export class RevisionSearch {
  /** The values that were passed over, because the store lacks them and their label has a node. */
  readonly missing: WnfsError[] = []
  readonly #keyring: Keyring
  readonly #forest: Forest

  constructor(keyring: Keyring, forest: Forest) {
    this.#keyring = keyring
    this.#forest = forest
  }

  values(header: Header): Promise<readonly Link[]> {
    return this.#forest.get(this.#keyring.revisionName(header).label)
  }

  /** The nodes at one revision. Its other values are headers, or are not meant for this key. */
  async nodesAt(header: Header, placement: Placement): Promise<Revision[]> {
    return (await this.#filedAt(header, placement)).map(({ revision }) => revision)
  }

  /** The last revision that a logarithmic search finds. Where nothing forked, it descends from all others. */
  async last(from: Header): Promise<Header> {
    let last = from
    const tryJump = async (steps: number): Promise<boolean> => {
      const further = ahead(last, steps)
      const exists = (await this.values(further)).length > 0
      if (exists) last = further
      return exists
    }
    let steps = 1
    while (await tryJump(steps)) steps *= 2
    while ((steps /= 2) >= 1) await tryJump(steps)
    return last
  }

  /** The revisions that count, are not known, and that no other which counts links back to. */
  async tips({ from, placement, known = [], accepts }: TipSearch): Promise<Revision[]> {
    const headers = await this.#headersFrom(from, known)
    const keys = headers.map(({ ratchet }) => temporalKey(ratchet))
    const covered = new Set(known.map(({ id }) => id))
    const tips: Revision[] = []
    for (let position = headers.length - 1; position >= 0; position--) {
      for (const { revision, links } of await this.#filedAt(headers[position], placement)) {
        if (!links.some((link) => covered.has(link))) {
          if (!(await accepts(revision))) continue
          tips.push(revision)
        }
        for (const { steps, wrapped } of position > 0 ? (await revision.load()).block.backlinks : []) {
          const older =
            steps > 0 && steps <= position && openBacklink(wrapped, keys[position - steps], revision.id)
          if (older) covered.add(older)
        }
      }
      await breathe()
    }
    return tips
  }

  /** The first revision of the node that can be reached. */
  async origin(revision: Revision): Promise<Header> {
    const header = await revision.header()
    // Release 0.1.0 could leave a late state in a memo.
    const isFirst = async (ratchet: Ratchet): Promise<boolean> => {
      const [node] = await this.nodesAt({ ...header, ratchet }, revision.placement)
      return (await node?.load().catch(() => undefined))?.block.backlinks.length === 0
    }
    return { ...header, ratchet: await earliestState(revision, isFirst) }
  }

  /** Up to the first free label. A host can leave gaps, so the known revisions are reached in any case. */
  async #headersFrom(from: Header, known: readonly Revision[]): Promise<Header[]> {
    let least = 0
    for (const revision of known)
      least = Math.max(least, distance(from.ratchet, (await revision.header()).ratchet) ?? 0)
    const headers: Header[] = []
    for (
      let next = from;
      headers.length < least || (await this.values(next)).length > 0;
      next = ahead(next, 1)
    ) {
      headers.push(next)
      await breathe()
    }
    return headers
  }

  async #filedAt(header: Header, placement: Placement): Promise<Filed[]> {
    const key = temporalKey(header.ratchet)
    const { label } = this.#keyring.revisionName(header)
    const open = (id: Link): Revision =>
      Revision.of(this.#keyring, { id, temporalKey: key }, { ...placement, label, header })
    const filed: Filed[] = []
    for (const copies of await this.#copiesAt(label, snapshotKey(key))) {
      const id = await writersLink(open(copies[0].link), copies)
      if (id) filed.push({ revision: open(id), links: copies.map(({ link }) => link) })
    }
    return filed
  }

  /** The values that the key opens, grouped by their plaintext. */
  async #copiesAt(label: Uint8Array, key: Uint8Array): Promise<Copy[][]> {
    const byPlaintext = new Map<string, Copy[]>()
    const missing: WnfsError[] = []
    for (const link of await this.#forest.get(label)) {
      const bytes = await this.#keyring.blocks.get(link).catch((error: unknown) => {
        if (!hasCode(error, 'MISSING_BLOCK')) throw error
        missing.push(error)
      })
      const plain = bytes && unseal(key, bytes)
      if (plain) append(byPlaintext, toBinary(sha256(plain)), { link, bytes })
    }
    if (missing.length > 0 && byPlaintext.size === 0) throw missing[0]
    this.missing.push(...missing)
    return [...byPlaintext.values()]
  }
}

/** We hash with SHA2-256 and rs-wnfs mostly with BLAKE3. Nothing if all the links are a host's. */
async function writersLink(node: Revision, copies: readonly Copy[]): Promise<Link | undefined> {
  const bySha = copies.find(({ link, bytes }) => link === linkFor(RAW, bytes))
  if (bySha && copies.length === 1) return bySha.link
  const isOurs = (await node.load().catch(() => undefined))?.block.memo !== undefined
  if (isOurs) return bySha?.link
  return (copies.find(({ link, bytes }) => link.endsWith(toBinary(blake3(bytes)))) ?? copies[0]).link
}

/** The earliest state of a revision's ratchet that its path has had, or that a memo gives which `isFirst` believes. */
export async function earliestState(
  revision: Revision,
  isFirst: (state: Ratchet) => boolean | Promise<boolean>,
): Promise<Ratchet> {
  const header = await revision.header()
  let earliest = header.ratchet
  const isOrigin = async (entry: Revision): Promise<boolean> => {
    const found = await entry.header()
    if (trackOf(found) !== trackOf(header)) return false
    const { memo, block } = await entry.load()
    for (const state of [found.ratchet, memo?.origin])
      if (state && distance(state, earliest)) earliest = state
    return block.backlinks.length === 0 || (memo !== undefined && isFirst(earliest))
  }
  if (await isOrigin(revision)) return earliest
  for await (const entry of revision.path.entries) if (await isOrigin(entry)) break
  return earliest
}

export function ahead(header: Header, steps: number): Header {
  return { ...header, ratchet: advance(header.ratchet, steps) }
}
