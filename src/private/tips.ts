/** Finds the revisions of a track that nothing has recorded yet, and sets aside those that must not count. */
import { withPath, type WnfsError } from '../blocks/errors.ts'
import { blockError } from '../blocks/link.ts'
import { type MergeRules, mergeTrees } from '../merge/merge.ts'
import { MergeReport } from '../merge/report.ts'
import type { NodeRef } from '../tree/node.ts'
import { advance, stepsTo } from './keys/ratchet.ts'
import type { PendingWrite } from './log/note.ts'
import type { Revision } from './revision.ts'
import { PrivateSection } from './section.ts'
import { isBadData, Soundness } from './soundness.ts'

/** The work of opening one forest with one key, and what it has found. */
export class TipFinder {
  readonly section: PrivateSection
  readonly rules: MergeRules
  readonly report = new MergeReport()
  /** Why each revision was set aside, by its id. */
  readonly faults = new Map<string, WnfsError>()
  /** The pending writes that were found. */
  readonly settled = new Set<PendingWrite>()
  /** False if damage to the store kept a search from finishing. */
  isComplete = true
  readonly #soundness: Soundness
  /** Below the top, the bases that a later key finds depend on the whole tree, and so are not remembered. */
  readonly #sectionBelowTop: PrivateSection

  constructor(section: PrivateSection, rules: MergeRules, isFirstKey: boolean) {
    this.section = section
    this.rules = rules
    this.#sectionBelowTop = isFirstKey
      ? section
      : new PrivateSection(section.keyring, section.forest, undefined, {})
    this.#soundness = new Soundness(section.forest, section.content)
  }

  mergeBelowTop(versions: readonly NodeRef[], path: string): Promise<NodeRef> {
    return mergeTrees(this.#sectionBelowTop, versions, path, this.rules, this.report)
  }

  setAside(fault: WnfsError, { id }: Pick<NodeRef, 'id'>): void {
    this.faults.set(id, fault)
  }

  /** Leaves an entry as it is stored. */
  giveUp(fault: WnfsError, entry: NodeRef, path: string): void {
    this.setAside(withPath(fault, path) as WnfsError, entry)
    this.isComplete &&= isBadData(fault)
  }

  /** The side writes beyond the anchors of one track: the listed ones if those will do, or else all that a search finds. */
  async sideWrites(
    anchors: readonly Revision[],
    listed: readonly PendingWrite[],
    isSearching: boolean,
    path: string,
  ): Promise<Revision[]> {
    const [anchor] = anchors
    const accepts = async (tip: Revision): Promise<boolean> =>
      (await this.isSound(tip, anchors, path)) && (await isSideWrite(tip))
    const tips: Revision[] = []
    for (const write of listed) {
      const tip = await this.locate(write, anchor)
      if (tip && (await accepts(tip))) tips.push(tip)
    }
    if (!isSearching && tips.length === listed.length) return tips
    const { search } = this.section
    const from = await search.origin(anchor)
    const found = await search.tips({ from, placement: anchor.placement, known: anchors, accepts })
    for (const write of listed) if (found.some(({ id }) => id === write.id)) this.settled.add(write)
    return found
  }

  /** The revision that a note lists, if it is on the anchor's track and within this key's reach. */
  async locate(write: PendingWrite, anchor: Revision): Promise<Revision | undefined> {
    const header = await anchor.header()
    const steps = stepsTo(header.ratchet, write.position)
    const ratchet =
      steps < 0
        ? await anchor.path.stateBefore(header, -steps, (await anchor.load()).memo?.origin)
        : advance(header.ratchet, steps)
    const found = ratchet && (await this.section.search.nodesAt({ ...header, ratchet }, anchor.placement))
    const tip = found?.find(({ id }) => id === write.id)
    if (tip) this.settled.add(write)
    return tip
  }

  /** Sets the revision aside if it is not. Unless `isThorough`, only the node itself is looked at. */
  async isSound(
    tip: Revision,
    trusted: readonly Revision[],
    path: string,
    isThorough = true,
  ): Promise<boolean> {
    const fault =
      (await faultOfNode(tip, trusted[0], path)) ??
      (isThorough ? await this.#soundness.faultOf(tip, trusted, path) : undefined)
    if (fault) this.setAside(fault, tip)
    return !fault
  }
}

async function faultOfNode(tip: Revision, peer: Revision, path: string): Promise<WnfsError | undefined> {
  try {
    const { kind } = await peer.load()
    if ((await tip.load()).kind !== kind)
      throw blockError('INVALID_DATA', tip.id, `is a revision of a ${kind}, and is none`)
    return undefined
  } catch (error) {
    if (!isBadData(error)) throw error
    return withPath(error, path) as WnfsError
  }
}

/** What was written along with its directory counts only with that. Release 0.1.0 shows this by its memo alone. */
async function isSideWrite(tip: Revision): Promise<boolean> {
  const { block, memo } = await tip.load()
  return !block.nested && !memo
}
