/** Finding a node's newest revisions in a forest. */
import type { Link } from '../blocks/link.ts'
import { breathe } from '../blocks/task.ts'
import { unseal } from '../crypto/index.ts'
import type { Forest } from './forest/forest.ts'
import type { Header } from './keys/header.ts'
import type { Keyring } from './keyring.ts'
import { advance, snapshotKey, temporalKey } from './keys/ratchet.ts'
import { openBacklink, Revision, type RevisionKeys } from './revision.ts'

/** What revisions of one node share with the entry that led to it. */
export type Placement = Pick<RevisionKeys, 'slot' | 'rotations'>

export class RevisionSearch {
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
  async nodesAt(header: Header, placement?: Placement): Promise<Revision[]> {
    const key = temporalKey(header.ratchet)
    const { label } = this.#keyring.revisionName(header)
    const nodes: Revision[] = []
    for (const id of await this.#forest.get(label)) {
      const isNode = unseal(snapshotKey(key), await this.#keyring.blocks.get(id))
      if (isNode)
        nodes.push(Revision.of(this.#keyring, { id, temporalKey: key }, { ...placement, label, header }))
    }
    return nodes
  }

  /**
   * Where nothing forked, revisions are one line without gaps, and its end takes a logarithmic search.
   * Finds nothing if the start itself shows a fork, as a longer branch would then hide the reader's own.
   */
  async newest(from: Header, placement?: Placement): Promise<Revision[] | undefined> {
    if ((await this.values(from)).length > 2) return undefined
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
    return this.nodesAt(last, placement)
  }

  /** Every revision from `from` on that no later one links back to, however early its branch ended. */
  async tips(from: Header, placement?: Placement): Promise<Revision[]> {
    // A label holds a header and a node. Up to the first that holds more, only the last node counts.
    let sinceFork: Header[] = []
    let hasForked = false
    for (let header = from; ; header = ahead(header, 1)) {
      const { length } = await this.values(header)
      if (length === 0) break
      if (!hasForked) sinceFork = []
      hasForked ||= length > 2
      sinceFork.push(header)
      await breathe()
    }
    const tips = new Map<Link, Revision>()
    const keys = sinceFork.map(({ ratchet }) => temporalKey(ratchet))
    for (const [position, header] of sinceFork.entries()) {
      for (const revision of await this.nodesAt(header, placement)) {
        for (const { steps, wrapped } of (await revision.load()).backlinks) {
          const older =
            steps > 0 && steps <= position && openBacklink(wrapped, keys[position - steps], revision.id)
          if (older) tips.delete(older)
        }
        tips.set(revision.id, revision)
      }
      await breathe()
    }
    return [...tips.values()]
  }
}

export function ahead(header: Header, steps: number): Header {
  return { ...header, ratchet: advance(header.ratchet, steps) }
}
