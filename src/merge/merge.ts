/**
 * The tree merge of both sections; docs/merging.md gives the rules. The result is a function of
 * the set of heads, and that alone makes it commutative, associative and idempotent.
 */
import { withPath } from '../blocks/errors.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'
import type { Task } from '../blocks/task.ts'
import { byId, descendsFrom, distinct, hasId, headsOf, independent, sameIds } from '../history/graph.ts'
import { highestFirst } from '../history/stored-version.ts'
import { sameContent } from '../tree/content.ts'
import { type Head, Heads } from './heads.ts'
import { latest } from '../tree/metadata.ts'
import { Draft } from '../tree/draft.ts'
import { isSymlink, type NodeRef } from '../tree/node.ts'
import type { Section, Withdrawal } from '../tree/section.ts'
import { MergeReport } from './report.ts'
import { Survival } from './survival.ts'
import { TreeGuard } from '../tree/walk.ts'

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

class TreeMerge {
  readonly #section: Section
  readonly #rules: MergeRules
  readonly #report: MergeReport
  readonly #guard: TreeGuard
  readonly #survival: Survival

  constructor(section: Section, rules: MergeRules, report: MergeReport, guard: TreeGuard) {
    this.#section = section
    this.#rules = rules
    this.#report = report
    this.#guard = guard
    this.#survival = new Survival(section, rules, (refs, path, bases) => this.#draftOf(refs, path, bases))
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
    // A private entry has to be read, since it may have changed keys.
    const changed = this.#section.succession ? undefined : await heads.onlyChange(name)
    if (changed) return changed
    const { standing, offered, withdrawals, returned } = await this.#survival.of(heads, name, path)
    if (standing.length === 0) return undefined
    const merged = await this.#settle(standing, offered, path, withdrawals)
    if (returned.length > 0) this.#report.noteReturn(path, merged, returned)
    return merged
  }
}
