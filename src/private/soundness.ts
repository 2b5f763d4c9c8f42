/**
 * Whether a revision may count. It has to be whole: a host can pass on a revision and withhold what it names. And
 * unless this key wrote it, all of that has to be valid, since any holder can file what it likes.
 */
import { equalBytes, toBinary } from '../blocks/bytes.ts'
import { hasCode, withPath, type WnfsError } from '../blocks/errors.ts'
import { blockError, type Link } from '../blocks/link.ts'
import { breathe } from '../blocks/task.ts'
import { hasId } from '../history/graph.ts'
import { WideEntries } from '../tree/entries.ts'
import { gather, isFork, type Level, openAll } from '../tree/shards.ts'
import { checkDepth, countEntries, depthOf } from '../tree/walk.ts'
import type { PrivateContent } from './content.ts'
import { isInvalid, isStoreDamage } from '../blocks/faults.ts'
import type { FiledContent } from './filed-content.ts'
import type { Forest } from './forest/forest.ts'
import { trackOf } from './keys/header.ts'
import { positionOf, snapshotKey, stepsTo } from './keys/ratchet.ts'
import type { PrivateNode, Revision } from './revision.ts'
import type { PrivateShard } from './shard.ts'

export interface Check {
  readonly path: string
  /** Revisions at this path that count already, as does all that they name. */
  readonly trusted: readonly Revision[]
  /** Whether it is within what this key wrote, and so only has to be whole. */
  readonly isOwn: boolean
}

interface Step extends Check {
  /** Whether it is in the tree that would be shown, and not only in its history. */
  readonly isShown: boolean
}

type Fault = WnfsError | undefined
type Listing = ReadonlyMap<string, Revision>
/** A revision or a shard. */
type Keyed = Pick<Revision, 'id' | 'temporalKey' | 'snapshotKey'>

export class Soundness {
  /** Blocks of the forest that the store could not give. What is behind them went unchecked. */
  readonly damage: WnfsError[] = []
  readonly #forest: Forest
  readonly #content: FiledContent
  readonly #verdicts = new Map<string, Fault>()
  #hasRepeats = false

  constructor(forest: Forest, content: FiledContent) {
    this.#forest = forest
    this.#content = content
  }

  /** The cost follows what the revision has that the trusted ones lack. */
  async faultOf(revision: Revision, check: Check): Promise<Fault> {
    this.#hasRepeats = false
    const step = { ...check, isShown: true }
    const fault = await this.#judge(revision, step)
    if (fault || !this.#hasRepeats || check.isOwn) return fault
    // A few nodes that link to each other can describe billions of paths.
    return this.#guarded(step, () => countEntries(revision, check.path).then(() => undefined))
  }

  #judge(revision: Revision, step: Step): Promise<Fault> {
    return this.#guarded(step, async () => {
      if (hasId(step.trusted, revision)) return undefined
      const label = await revision.label()
      return this.#once(revision, toBinary(label), step, () => this.#examine(revision, label, step))
    })
  }

  /** Anyone can name a CID, so a verdict holds only for the label and the keys that it was named with. */
  async #once(
    { id, temporalKey, snapshotKey }: Keyed,
    label: string,
    step: Step,
    examine: () => Promise<Fault>,
  ): Promise<Fault> {
    const key = [step.isOwn, step.isShown, id, label, toBinary(temporalKey), toBinary(snapshotKey)].join()
    if (this.#verdicts.has(key)) this.#hasRepeats ||= step.isShown
    else this.#verdicts.set(key, await examine())
    return this.#verdicts.get(key)
  }

  async #examine(found: Revision, label: Uint8Array, outer: Step): Promise<Fault> {
    await breathe()
    const values = await this.#forest.get(label)
    if (!values.includes(found.id)) return absent(found.id, outer.path)
    // Only its own past is looked at, as what came after it may be unsound.
    const revision = found.at(found.path.upTo([found]))
    const node = await revision.load()
    if (!values.includes(node.block.header)) return absent(node.block.header, outer.path)
    if (await isAncestorOfAny(revision, outer.trusted)) return undefined
    const step = { ...outer, isOwn: outer.isOwn || node.memo?.isBound === true }
    return this.#guarded(step, async () => {
      if (!step.isOwn) await checkValid(revision, node, step.path)
      return this.#examineNamed(revision, node, step)
    })
  }

  async #examineNamed(revision: Revision, node: PrivateNode, step: Step): Promise<Fault> {
    const parents = await revision.linked()
    // One that a directory has listed is judged with that directory.
    for (const parent of parents.filter(({ home }) => home === undefined)) {
      const fault = await this.#judge(parent, { ...step, isShown: false })
      if (fault) return fault
    }
    // Release 0.1.0 took in trees that were not whole. What it has dropped since must not take later writes with it.
    if (!step.isShown && node.memo?.isBound === false) return undefined
    const fault = await this.#examineEntries(
      node,
      step.isShown ? step.trusted : [...parents, ...step.trusted],
      step,
    )
    const content = step.isShown ? (node.content as PrivateContent | undefined) : undefined
    if (fault || !content || (await this.#content.isComplete(content))) return fault
    return absent(revision.id, step.path, 'names content that')
  }

  /** The entries that the `sound` versions of the directory do not have. */
  async #examineEntries(node: PrivateNode, sound: readonly Revision[], step: Step): Promise<Fault> {
    const earlier = node.entries.size > 0 ? await Promise.all(sound.map((older) => older.load())) : []
    const [own, ...others] = [node, ...earlier].map(({ entries }) =>
      entries instanceof WideEntries ? entries.fork : entries,
    )
    return this.#examineLevel(own, others, step)
  }

  /** `sound` is what those versions have at the same place among their shards. */
  async #examineLevel(level: Level<Revision>, sound: readonly Level<Revision>[], step: Step): Promise<Fault> {
    if (!isFork(level))
      return this.#examineListed(
        level,
        await Promise.all(sound.map((older) => gather(older, new Map()))),
        step,
      )
    for (const [slot, shard] of (level as readonly (PrivateShard<Revision> | undefined)[]).entries()) {
      const fault = shard && (await this.#examineShard(shard, slot, sound, step))
      if (fault) return fault
    }
    return undefined
  }

  async #examineShard(
    shard: PrivateShard<Revision>,
    slot: number,
    above: readonly Level<Revision>[],
    step: Step,
  ): Promise<Fault> {
    const peers = above.flatMap((level) => (isFork(level) && level[slot]) || []) as PrivateShard<Revision>[]
    const same = peers.find(({ id, size }) => id === shard.id && size === shard.size)
    if (same && step.isShown && !step.isOwn) checkSameKeys(shard, same)
    if (same) return undefined
    return this.#once(shard, shard.place, step, async () => {
      if (!(await this.#forest.hasPart({ link: shard.id, key: shard.snapshotKey })))
        return absent(shard.id, step.path)
      const unsplit = above.filter((level) => !isFork(level))
      return this.#examineLevel(await shard.open(), [...unsplit, ...(await openAll(peers))], step)
    })
  }

  async #examineListed(entries: Listing, sound: readonly Listing[], step: Step): Promise<Fault> {
    for (const [name, entry] of entries) {
      const trusted = sound.flatMap((older) => older.get(name) ?? [])
      const same = trusted.find(({ id }) => id === entry.id)
      if (same && step.isShown && !step.isOwn) checkSameKeys(entry, same)
      const fault = same
        ? undefined
        : await this.#judge(entry, { ...step, path: `${step.path}/${name}`, trusted })
      if (fault) return fault
    }
    return undefined
  }

  async #guarded({ path, isOwn }: Step, examine: () => Promise<Fault>): Promise<Fault> {
    try {
      return await examine()
    } catch (error) {
      if (isInvalid(error)) return isOwn ? undefined : (withPath(error, path) as WnfsError)
      if (!isStoreDamage(error)) throw error
      this.damage.push(withPath(error, path) as WnfsError)
      return undefined
    }
  }
}

function absent(link: Link, path: string, relation = 'is named by a revision, and'): WnfsError {
  return withPath(blockError('MISSING_BLOCK', link, `${relation} is not in the forest`), path) as WnfsError
}

async function checkValid(revision: Revision, node: PrivateNode, path: string): Promise<void> {
  checkDepth(depthOf(path), path)
  const isOneTrack = trackOf(await revision.storedHeader()) === trackOf(await revision.header())
  if (!isOneTrack || !equalBytes(revision.snapshotKey, snapshotKey(revision.temporalKey)))
    throw blockError('INVALID_DATA', revision.id, 'has keys that do not belong together')
  for (const version of node.conflicts) {
    const listed = await version.load().catch((error: unknown) => {
      if (!hasCode(error, 'MISSING_BLOCK')) throw error
    })
    if (listed?.kind !== 'file')
      throw blockError(
        'INVALID_DATA',
        revision.id,
        'lists a conflicting version that is no file of the forest',
      )
  }
}

function checkSameKeys(entry: Keyed, known: Keyed): void {
  if (!equalBytes(entry.temporalKey, known.temporalKey) || !equalBytes(entry.snapshotKey, known.snapshotKey))
    throw blockError('INVALID_DATA', entry.id, 'is listed with keys that are not its own')
}

/** Walks back from the trusted revisions only, and no further than the candidate's place on their track. */
async function isAncestorOfAny(candidate: Revision, trusted: readonly Revision[]): Promise<boolean> {
  const header = await candidate.header()
  const work = new Map(trusted.map((revision) => [revision.id, revision]))
  for (const revision of work.values()) {
    const later = await revision.header()
    if (trackOf(later) !== trackOf(header) || stepsTo(header.ratchet, positionOf(later.ratchet)) <= 0)
      continue
    for (const parent of (await revision.lineage()).parents)
      if (!work.has(parent.id)) work.set(parent.id, parent)
    if (work.has(candidate.id)) return true
  }
  return false
}
