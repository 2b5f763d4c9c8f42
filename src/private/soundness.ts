/**
 * Whether a revision may count. It has to be whole: a host can pass on a revision and withhold what it names. And
 * unless this key wrote it, all of that has to be valid, since any holder can file what it likes.
 */
import { equalBytes } from '../blocks/bytes.ts'
import { hasCode, withPath, type WnfsError } from '../blocks/errors.ts'
import { blockError, type Link } from '../blocks/link.ts'
import { breathe } from '../blocks/task.ts'
import { hasId } from '../history/graph.ts'
import { checkDepth, countEntries, depthOf } from '../tree/walk.ts'
import type { PrivateContent } from './content.ts'
import type { FiledContent } from './filed-content.ts'
import type { Forest } from './forest/forest.ts'
import { trackOf } from './keys/header.ts'
import { positionOf, snapshotKey, stepsTo } from './keys/ratchet.ts'
import type { PrivateNode, Revision } from './revision.ts'

interface Check {
  readonly path: string
  /** Revisions at this path that count already, as does all that they name. */
  readonly trusted: readonly Revision[]
  /** Whether it is within what this key wrote, and so only has to be whole. */
  readonly isOwn: boolean
  /** Whether it is in the tree that would be shown, and not only in its history. */
  readonly isShown: boolean
}

type Fault = WnfsError | undefined

/** Whether the error is the fault of whoever wrote a block, and not of the store. */
export function isBadData(error: unknown): error is WnfsError {
  return hasCode(error, 'INVALID_DATA', 'UNSUPPORTED_VERSION', 'LIMIT_EXCEEDED')
}

export function isStoreDamage(error: unknown): error is WnfsError {
  return hasCode(error, 'MISSING_BLOCK', 'CORRUPT_BLOCK')
}

export class Soundness {
  readonly #forest: Forest
  readonly #content: FiledContent
  readonly #verdicts = new Map<string, Fault>()
  #hasRepeats = false

  constructor(forest: Forest, content: FiledContent) {
    this.#forest = forest
    this.#content = content
  }

  /** The cost follows what the revision has that the trusted ones lack. */
  async faultOf(revision: Revision, trusted: readonly Revision[], path: string): Promise<Fault> {
    this.#hasRepeats = false
    const fault = await this.#judge(revision, { path, trusted, isOwn: false, isShown: true })
    if (fault || !this.#hasRepeats || (await revision.load()).memo) return fault
    // A few nodes that link to each other can describe billions of paths.
    return countEntries(revision, path).then(
      () => undefined,
      (error: unknown) => asFault(error, { path, isOwn: false }),
    )
  }

  async #judge(revision: Revision, check: Check): Promise<Fault> {
    if (hasId(check.trusted, revision)) return undefined
    const key = `${Number(check.isOwn)}${Number(check.isShown)}${revision.id}`
    this.#hasRepeats ||= check.isShown && this.#verdicts.has(key)
    if (!this.#verdicts.has(key))
      this.#verdicts.set(
        key,
        await this.#examine(revision, check).catch((error: unknown) => asFault(error, check)),
      )
    return this.#verdicts.get(key)
  }

  async #examine(found: Revision, outer: Check): Promise<Fault> {
    await breathe()
    const values = await this.#forest.get(await found.label())
    if (!values.includes(found.id)) return absent(found.id, outer.path)
    // Only its own past is looked at, as what came after it may be unsound.
    const revision = found.at(found.path.upTo([found]))
    const node = await revision.load()
    if (!values.includes(node.block.header)) return absent(node.block.header, outer.path)
    if (await isAncestorOfAny(revision, outer.trusted)) return undefined
    const check = { ...outer, isOwn: outer.isOwn || node.memo !== undefined }
    try {
      if (!check.isOwn) await checkValid(revision, node, check)
      return await this.#examineNamed(revision, node, check)
    } catch (error) {
      return asFault(error, check)
    }
  }

  async #examineNamed(revision: Revision, node: PrivateNode, check: Check): Promise<Fault> {
    const parents = await revision.linked()
    // One that a directory has listed is judged with that directory.
    for (const parent of parents.filter(({ home }) => home === undefined)) {
      const fault = await this.#judge(parent, { ...check, isShown: false })
      if (fault) return fault
    }
    const earlier = await Promise.all([...parents, ...check.trusted].map((older) => older.load()))
    for (const [name, entry] of node.entries) {
      const known = earlier.flatMap(({ entries }) => entries.get(name) ?? [])
      const same = known.find(({ id }) => id === entry.id)
      if (same && check.isShown && !check.isOwn) checkSameKeys(entry, same)
      const fault = same
        ? undefined
        : await this.#judge(entry, { ...check, path: `${check.path}/${name}`, trusted: known })
      if (fault) return fault
    }
    const content = node.content as PrivateContent | undefined
    if (!content || (await this.#content.isComplete(content))) return undefined
    return absent(revision.id, check.path, 'names content that')
  }
}

/** Damage to the store says nothing of a revision, and shows when what is damaged is read. */
function asFault(error: unknown, { path, isOwn }: Pick<Check, 'path' | 'isOwn'>): Fault {
  if (isBadData(error)) return isOwn ? undefined : (withPath(error, path) as WnfsError)
  if (isStoreDamage(error)) return undefined
  throw error
}

function absent(link: Link, path: string, relation = 'is named by a revision, and'): WnfsError {
  return withPath(blockError('MISSING_BLOCK', link, `${relation} is not in the forest`), path) as WnfsError
}

async function checkValid(revision: Revision, node: PrivateNode, { path }: Check): Promise<void> {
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

function checkSameKeys(entry: Revision, known: Revision): void {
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
