/** Which versions stand under one name of a directory, once its heads' deletes and replacements count. */
import type { Task } from '../blocks/task.ts'
import {
  bestCommonAncestors,
  byId,
  descendsFrom,
  distinct,
  hasId,
  headsOf,
  independent,
} from '../history/graph.ts'
import { highestFirst } from '../history/stored-version.ts'
import { correctedBases, type Pairing } from './bases.ts'
import { type Head, type Heads, pairOf } from './heads.ts'
import { Draft } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import type { Section, Withdrawal } from '../tree/section.ts'
import {
  abandonedBy,
  areUntouched,
  emptied,
  isOutdated,
  isWithdrawn,
  ofKind,
  putBack,
  replacing,
  type Side,
  stillDeleted,
  uneditedAmong,
} from './replacements.ts'

export interface Survivors {
  /** Lowest first. None if the name is deleted. */
  readonly standing: readonly NodeRef[]
  /** The heads' entries. */
  readonly offered: readonly NodeRef[]
  readonly withdrawals: readonly Withdrawal[]
  /** What some head had deleted under the name. */
  readonly returned: readonly NodeRef[]
}

interface Rules {
  readonly applyDeletes: boolean
  readonly task?: Task
}

/** Merges directories by the given bases, for the pairs that have some. */
type DraftOf = (
  refs: readonly NodeRef[],
  path: string,
  bases: ReadonlyMap<string, readonly NodeRef[]>,
) => Promise<Draft>

/** What the directory above knows of some directories, and their own history does not. */
interface Corrections {
  /** By id, the versions whose place each took. */
  readonly replaced: ReadonlyMap<string, NodeRef[]>
  readonly deleted: readonly NodeRef[]
  readonly pairings: readonly Pairing[]
}

export class Survival {
  readonly #section: Section
  readonly #rules: Rules
  readonly #draftOf: DraftOf

  constructor(section: Section, rules: Rules, draftOf: DraftOf) {
    this.#section = section
    this.#rules = rules
    this.#draftOf = draftOf
  }

  async of(heads: Heads, name: string, path: string): Promise<Survivors> {
    const { applyDeletes, task } = this.#rules
    // First, since a private entry may name as its head a version that only this walk comes by.
    for (const head of heads.all) for (const other of heads.others(head)) await heads.bases(head, other)
    const sides = new Map<Head, Side>()
    for (const head of heads.all) {
      const entry = head.node.entries.get(name)
      const offer = entry ? await headsOf(entry) : []
      sides.set(head, {
        entry,
        offer,
        standing: offer,
        gone: [],
        shared: new Map(),
        returned: [],
        abandoned: [],
      })
    }
    for (const [head, side] of sides) {
      for (const other of side.entry ? heads.others(head) : []) {
        const { entry, offer, gone } = sides.get(other)!
        const shared = await heads.shared(head, other, name, applyDeletes)
        const dropped = shared.versions.filter((version) => !hasId(offer, version))
        gone.push(...dropped)
        side.shared.set(sides.get(other)!, shared)
        if (!entry && !applyDeletes) continue
        const unedited = await uneditedAmong(side.standing, dropped, offer, task)
        side.standing = side.standing.filter(
          (version) => !hasId(dropped, version) && !hasId(unedited, version),
        )
      }
    }
    const all = [...sides.values()]
    for (const side of all.length > 2 ? all : []) {
      side.returned = await putBack(side, task)
      side.standing = [...side.standing, ...side.returned]
    }
    const deleted = distinct(all.flatMap(({ entry, gone }) => (entry ? [] : gone)))
    if (all.every(({ standing }) => standing.length === 0) && !(applyDeletes && deleted.length > 0)) {
      // Moves can bring versions back to a name, so that each head seems to have replaced the others'.
      for (const side of all) side.standing = side.offer
    }

    const { versions, returned } = await this.#afterReplacements(all, path)
    const standing: NodeRef[] = []
    for (const version of await independent(versions, task))
      standing.push(await this.#unlisting(version, all))
    const withdrawals = all.map(({ entry, gone, abandoned }) => ({
      versions: entry ? abandoned : gone,
      successor: entry,
    }))
    return {
      standing: standing.sort(byId),
      offered: all.flatMap(({ entry }) => entry ?? []),
      withdrawals: withdrawals.filter((withdrawal) => withdrawal.versions.length > 0),
      returned: distinct([...deleted, ...returned]),
    }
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
      const hasAbandonedFile = (await ofKind('file', abandoned)).length > 0
      // A file that was moved or copied here must not pass for the mere ancestor of a rival.
      const rivals = survivors.filter((version) => !hasId(side.offer, version))
      for (const file of rivals.length > 0 ? await ofKind('file', side.standing) : []) {
        const hiding = hasAbandonedFile ? rivals : await ofKind('directory', rivals)
        if (renewed.has(file.id) || !(await isOutdated(file, hiding, task))) continue
        const parent = side.offer.length === 1 ? side.entry! : file
        renewed.set(file.id, this.#section.seal(new Draft(await file.load(), [parent])))
      }
      if (abandoned.length === 0) continue
      const directories = await ofKind('directory', abandoned)
      // Of the versions that a side deleted, the newest say what it deleted: an older one may hold what had moved away.
      const given = applyDeletes
        ? await independent(await stillDeleted(directories, side, sides, task), task)
        : directories
      if ((await ofKind('directory', side.offer)).length === 0) deleted.push(...given)
      else if ((await ofKind('directory', side.standing)).length === 0) displaced.push(...given)
      for (const version of given.length > 0 ? await ofKind('directory', side.standing) : []) {
        replaced.set(version.id, [...(replaced.get(version.id) ?? []), ...given])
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
        const common = await bestCommonAncestors(a, b, task)
        // Unless one of them is an edit of what the other replaced.
        for (const [one, other] of [
          [a, b],
          [b, a],
        ]) {
          for (const old of replaced.get(one.id)!) if (await descendsFrom(other, old, task)) common.push(old)
        }
        bases.set(pairOf(standInFor(a), standInFor(b)), await independent(common, task))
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
    return [
      this.#section.seal(
        Object.assign(draft, {
          parents: highestFirst(parents),
          pure: false,
          marks: { ...draft.marks, derived: true },
        }),
      ),
    ]
  }
}
