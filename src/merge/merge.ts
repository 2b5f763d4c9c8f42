/**
 * The tree merge of both sections; docs/merging.md gives the rules. The result is a function of
 * the set of heads, and that alone makes it commutative, associative and idempotent.
 */
import { withPath } from '../blocks/errors.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'
import type { Task } from '../blocks/task.ts'
import {
  bestCommonAncestors,
  byId,
  descendsFrom,
  distinct,
  hasId,
  headsOf,
  independent,
  sameIds,
} from '../history/graph.ts'
import { highestFirst } from '../history/stored-version.ts'
import { correctedBases, type Pairing } from './bases.ts'
import { sameContent } from './content.ts'
import { type Head, Heads, pairOf } from './heads.ts'
import { latest } from './metadata.ts'
import { Draft, isSymlink, type NodeRef, type Section, type Withdrawal } from './node.ts'
import {
  abandonedBy,
  areUntouched,
  emptied,
  isOutdated,
  isWithdrawn,
  ofKind,
  replacing,
  type Side,
  stillDeleted,
} from './replacements.ts'
import { MergeReport } from './report.ts'
import { TreeGuard } from './walk.ts'

export interface MergeRules {
  readonly applyDeletes: boolean
  /** The delete policy is a decision for this merge only, so directories get ordinary versions. */
  readonly oneOff?: boolean
  readonly task?: Task
}

/** Merges versions of the node at `path`. What it finds on the way goes into the report. */
export async function mergeTrees(
  section: Section,
  versions: readonly NodeRef[],
  path: string,
  rules: MergeRules,
  report = new MergeReport(),
): Promise<NodeRef> {
  if (versions.every(({ id }) => id === versions[0].id)) return versions[0]
  try {
    return await new TreeMerge(section, rules, report, new TreeGuard(versions, path)).mergeTops(
      versions,
      path,
    )
  } catch (error) {
    throw withPath(error, path)
  }
}

/** Merges heads anew, whether or not a merge of them exists. */
export function combineHeads(
  section: Section,
  heads: readonly NodeRef[],
  rules: MergeRules,
): Promise<NodeRef> {
  return new TreeMerge(section, rules, new MergeReport(), new TreeGuard(heads, '/public')).combine(
    heads,
    '/public',
  )
}

/** What the directory above knows of some directories, and their own history does not. */
interface Corrections {
  /** By id, the versions whose place each took. */
  readonly replaced: ReadonlyMap<string, NodeRef[]>
  readonly deleted: readonly NodeRef[]
  readonly pairings: readonly Pairing[]
}

class TreeMerge {
  readonly #section: Section
  readonly #rules: MergeRules
  readonly #report: MergeReport
  readonly #guard: TreeGuard

  constructor(section: Section, rules: MergeRules, report: MergeReport, guard: TreeGuard) {
    this.#section = section
    this.#rules = rules
    this.#report = report
    this.#guard = guard
  }

  async mergeTops(versions: readonly NodeRef[], path: string): Promise<NodeRef> {
    const heads = await independent(await headsOf(...versions), this.#rules.task)
    // Unlike an entry, which some ordinary version above it vouches for, a top may be merged under another policy.
    const isReusable = async (top: NodeRef): Promise<boolean> => {
      const { kind, marks } = await top.load()
      return heads.length === 1 || kind === 'file' || Boolean(marks.applyDeletes) === this.#rules.applyDeletes
    }
    return this.#settle(heads, versions, path, [], isReusable)
  }

  /** The node for these heads: an offered one that stands for exactly them, or else their merge. */
  async #settle(
    heads: readonly NodeRef[],
    offered: readonly NodeRef[],
    path: string,
    withdrawals: readonly Withdrawal[],
    isReusable?: (ref: NodeRef) => Promise<boolean>,
  ): Promise<NodeRef> {
    const succession = (await this.#section.succession?.(offered, heads, withdrawals)) ?? {
      peers: offered,
      rotations: 0,
    }
    const { peers, rotations } = succession
    for (const peer of peers.toSorted(byId).reverse()) {
      if ((peer.rotations ?? 0) < rotations || !sameIds(await headsOf(peer), heads)) continue
      if (!isReusable || (await isReusable(peer))) return peer
    }
    const merged = heads.length === 1 ? heads[0] : await this.combine(heads, path)
    return this.#section.place?.(merged, succession) ?? merged
  }

  async combine(refs: readonly NodeRef[], path: string): Promise<NodeRef> {
    return this.#section.seal(await this.#draftOf(refs, path))
  }

  async #draftOf(
    refs: readonly NodeRef[],
    path: string,
    bases?: ReadonlyMap<string, readonly NodeRef[]>,
  ): Promise<Draft> {
    if (refs.length > LIMITS.mergeHeads)
      throw limitError('The number of versions to merge', LIMITS.mergeHeads, path)
    const { applyDeletes, oneOff, task } = this.#rules
    task?.step(0, path)
    const all = await Promise.all(refs.map(async (ref) => ({ ref, node: await ref.load() })))
    const directories = all.filter(({ node }) => node.kind === 'directory')
    const heads = new Heads(directories.length > 0 ? directories : all, task, bases)

    const draft = new Draft(heads.highest.node, highestFirst(refs))
    draft.metadata = await heads.mergeMetadata()
    draft.conflicts = await this.#losers(all, heads.highest)
    draft.pure = !(oneOff && draft.kind === 'directory')
    if (draft.kind === 'directory') {
      draft.entries = await this.#mergeEntries(heads, path)
      draft.marks = { applyDeletes, time: latest(directories.map(({ node }) => node.marks.time)) }
      draft.united = heads.united
    }
    if (draft.conflicts.length > 0) this.#report.conflicted.push(path)
    return draft
  }

  /** The file versions that `winner` hides: those of this merge, and those that its heads still listed. */
  async #losers(all: readonly Head[], winner: Head): Promise<NodeRef[]> {
    const files = all.filter((head) => head !== winner && head.node.kind === 'file')
    let differ = false
    for (const { node } of files) {
      differ ||=
        winner.node.kind === 'directory' ||
        isSymlink(node) !== isSymlink(winner.node) ||
        !(await sameContent(this.#section, node.content!, winner.node.content!))
    }
    const losers = differ ? files.map(({ ref }) => ref) : []
    for (const listed of distinct(all.flatMap(({ node }) => node.conflicts))) {
      // A head that knew the version and does not list it has replaced it or decided against it.
      let isDecided = false
      for (const { ref, node } of all) {
        isDecided ||= !hasId(node.conflicts, listed) && (await descendsFrom(ref, listed, this.#rules.task))
      }
      if (!isDecided) losers.push(listed)
    }
    return distinct(losers)
  }

  async #mergeEntries(heads: Heads, path: string): Promise<Map<string, NodeRef>> {
    await this.#guard.enter(heads.highest.ref, heads.highest.node, path)
    const merged = new Map<string, NodeRef>()
    const done = new Set<string>()
    for (const { node } of heads.all) {
      for (const [name, entry] of node.entries) {
        if (done.has(name)) continue
        done.add(name)
        try {
          const isAgreed = heads.all.every((head) => head.node.entries.get(name)?.id === entry.id)
          const kept = isAgreed ? entry : await this.#mergeEntry(heads, name, `${path}/${name}`)
          if (kept) merged.set(name, kept)
        } catch (error) {
          throw withPath(error, `${path}/${name}`)
        }
      }
    }
    return merged
  }

  async #mergeEntry(heads: Heads, name: string, path: string): Promise<NodeRef | undefined> {
    const { applyDeletes, task } = this.#rules
    // First, since a private entry may name as its head a version that only this walk comes by.
    for (const head of heads.all) for (const other of heads.others(head)) await heads.bases(head, other)
    const sides = new Map<Head, Side>()
    for (const head of heads.all) {
      const entry = head.node.entries.get(name)
      const offer = entry ? await headsOf(entry) : []
      sides.set(head, { entry, offer, standing: offer, gone: [], shared: new Map(), abandoned: [] })
    }
    for (const [head, side] of sides) {
      for (const other of side.entry ? heads.others(head) : []) {
        const { entry, offer, gone } = sides.get(other)!
        const shared = await heads.shared(head, other, name, applyDeletes)
        const dropped = shared.versions.filter((version) => !hasId(offer, version))
        gone.push(...dropped)
        side.shared.set(sides.get(other)!, shared)
        if (entry || applyDeletes) side.standing = side.standing.filter((version) => !hasId(dropped, version))
      }
    }
    const all = [...sides.values()]
    const deleted = distinct(all.flatMap(({ entry, gone }) => (entry ? [] : gone)))
    if (all.every(({ standing }) => standing.length === 0) && !(applyDeletes && deleted.length > 0)) {
      // Moves can bring versions back to a name, so that each head seems to have replaced the others'.
      for (const side of all) side.standing = side.offer
    }

    const { versions, returned } = await this.#afterReplacements(all, path)
    const standing: NodeRef[] = []
    for (const version of await independent(versions, task))
      standing.push(await this.#unlisting(version, all))
    standing.sort(byId)
    if (standing.length === 0) return undefined
    const merged = await this.#settle(
      standing,
      all.flatMap(({ entry }) => entry ?? []),
      path,
      all
        .map(({ entry, gone, abandoned }) => ({
          versions: entry ? abandoned : gone,
          successor: entry,
        }))
        .filter((withdrawal) => withdrawal.versions.length > 0),
    )
    if (deleted.length + returned.length > 0)
      this.#report.noteReturn(path, merged, distinct([...deleted, ...returned]))
    return merged
  }

  /** A directory without the files that it lists and that a side has since deleted or replaced. */
  async #unlisting(version: NodeRef, sides: readonly Side[]): Promise<NodeRef> {
    // A version that one side alone changed is taken unread.
    if (sides.every(({ entry, gone }) => gone.length === 0 || (entry && hasId([entry], version))))
      return version
    const node = await version.load()
    if (node.kind === 'file') return version
    const conflicts: NodeRef[] = []
    for (const file of node.conflicts)
      if (!(await isWithdrawn(file, sides, this.#rules.applyDeletes))) conflicts.push(file)
    if (conflicts.length === node.conflicts.length) return version
    return this.#section.seal(new Draft({ ...node, conflicts }, [version]))
  }

  /**
   * What survives once each side's deletes and replacements are applied inside its rivals' directories
   * too, and the deleted directories that come back with those.
   */
  async #afterReplacements(
    sides: readonly Side[],
    path: string,
  ): Promise<{ versions: NodeRef[]; returned: NodeRef[] }> {
    const { applyDeletes, task } = this.#rules
    const survivors = distinct(sides.flatMap(({ standing }) => standing))
    const renewed = new Map<string, NodeRef>()
    const replaced = new Map<string, NodeRef[]>()
    const deleted: NodeRef[] = []
    const displaced: NodeRef[] = []
    for (const side of sides) {
      const abandoned = (side.abandoned = await abandonedBy(side, survivors, task))
      if (abandoned.length === 0) continue
      const directories = await ofKind('directory', abandoned)
      const given = applyDeletes ? await stillDeleted(directories, side, sides, task) : directories
      if ((await ofKind('directory', side.offer)).length === 0) deleted.push(...given)
      else if ((await ofKind('directory', side.standing)).length === 0) displaced.push(...given)
      for (const version of side.standing) {
        const node = await version.load()
        if (node.kind === 'directory') {
          if (directories.length > 0)
            replaced.set(version.id, [...(replaced.get(version.id) ?? []), ...directories])
        } else if (directories.length < abandoned.length && (await isOutdated(version, survivors, task))) {
          const parent = side.offer.length === 1 ? side.entry! : version
          if (!renewed.has(version.id)) renewed.set(version.id, this.#section.seal(new Draft(node, [parent])))
        }
      }
    }
    // What took their place was itself replaced. If its successor does not say that they are gone, nothing else will.
    deleted.push(...displaced.filter((old) => !hasId([...replaced.values()].flat(), old)))
    const pairings = survivors.length > 1 ? await correctedBases(sides, task) : []
    if (renewed.size + replaced.size + deleted.length + pairings.length === 0)
      return { versions: survivors, returned: [] }

    const files = (await ofKind('file', survivors)).map((file) => renewed.get(file.id) ?? file)
    const directories = await ofKind('directory', survivors)
    const merged =
      replaced.size + pairings.length > 0 || (applyDeletes && deleted.length > 0)
        ? await this.#mergeWithStandIns(
            directories,
            { replaced, deleted: applyDeletes ? distinct(deleted) : [], pairings },
            path,
          )
        : directories
    return {
      versions: [...files, ...merged],
      returned: (await ofKind('directory', merged)).length > 0 ? deleted : [],
    }
  }

  /** An ordinary version, as it is no function of its parents alone. None if all that there was is deleted. */
  async #mergeWithStandIns(
    directories: readonly NodeRef[],
    { replaced, deleted, pairings }: Corrections,
    path: string,
  ): Promise<NodeRef[]> {
    const { task } = this.#rules
    const standIns = await Promise.all([
      ...directories.map(async (ref) =>
        replaced.has(ref.id) ? replacing(ref, distinct(replaced.get(ref.id)!)) : ref,
      ),
      ...deleted.map(emptied),
    ])
    const standInFor = ({ id }: NodeRef): NodeRef => standIns[directories.findIndex((ref) => ref.id === id)]
    const bases = new Map<string, readonly NodeRef[]>()
    // That two directories took the place of the same one gives them nothing in common.
    const successors = directories.filter(({ id }) => replaced.has(id))
    for (const [index, a] of successors.entries()) {
      for (const b of successors.slice(0, index)) {
        bases.set(pairOf(standInFor(a), standInFor(b)), await bestCommonAncestors(a, b, task))
      }
    }
    const refs = await independent(standIns, task)
    for (const pairing of pairings) {
      const [a, b] = pairing.pair.map(standInFor)
      bases.set(pairOf(a, b), pairing.bases)
      if (pairing.bases.length === 0) refs.push(a, b)
    }
    const draft = await this.#draftOf(distinct(refs), path, bases)
    const parents = await independent([...directories, ...deleted, ...[...replaced.values()].flat()], task)
    const isEmpty = draft.entries.size === 0 && draft.conflicts.length < 2
    if (
      isEmpty &&
      deleted.length > 0 &&
      replaced.size === 0 &&
      (await areUntouched(directories, deleted, task))
    ) {
      // A file that the directory hid, and that nobody deleted, gets the name back.
      const hidden = await Promise.all(draft.conflicts.map((file) => file.load()))
      return hidden.map((file) =>
        this.#section.seal(new Draft({ ...file, conflicts: [] }, highestFirst(parents))),
      )
    }
    return [this.#section.seal(Object.assign(draft, { parents: highestFirst(parents), pure: false }))]
  }
}
