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
  headsOf,
  independent,
  sameIds,
} from '../history/graph.ts'
import { highestFirst } from '../history/stored-version.ts'
import { sameContent } from './content.ts'
import { type Head, Heads } from './heads.ts'
import { latest, sameApartFromTimes } from './metadata.ts'
import { Draft, isSymlink, type NodeRef, type Section, type TreeNode } from './node.ts'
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

const hasId = (refs: readonly NodeRef[], { id }: NodeRef): boolean => refs.some((ref) => ref.id === id)
const entriesNamed = (nodes: readonly TreeNode[], name: string): NodeRef[] =>
  nodes.flatMap((node) => node.entries.get(name) ?? [])

export function mostRotations(refs: readonly NodeRef[]): number {
  return Math.max(0, ...refs.map((ref) => ref.rotations ?? 0))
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
    return this.#settle(heads, versions, path, isReusable)
  }

  /** The node for these heads: an offered one that stands for exactly them, or else their merge. */
  async #settle(
    heads: readonly NodeRef[],
    offered: readonly NodeRef[],
    path: string,
    isReusable?: (ref: NodeRef) => Promise<boolean>,
  ): Promise<NodeRef> {
    const peers = (await this.#section.peers?.(offered, heads)) ?? offered
    const rotations = mostRotations(peers)
    for (const peer of peers.toSorted(byId).reverse()) {
      if ((peer.rotations ?? 0) < rotations || !sameIds(await headsOf(peer), heads)) continue
      if (!isReusable || (await isReusable(peer))) return peer
    }
    const merged = heads.length === 1 ? heads[0] : await this.combine(heads, path)
    return this.#section.place?.(merged, peers) ?? merged
  }

  async combine(refs: readonly NodeRef[], path: string): Promise<NodeRef> {
    if (refs.length > LIMITS.mergeHeads)
      throw limitError('The number of versions to merge', LIMITS.mergeHeads, path)
    const { applyDeletes, oneOff, task } = this.#rules
    task?.step(0, path)
    const all = await Promise.all(refs.map(async (ref) => ({ ref, node: await ref.load() })))
    const directories = all.filter(({ node }) => node.kind === 'directory')
    const heads = new Heads(directories.length > 0 ? directories : all, task)

    const draft = new Draft(heads.highest.node, highestFirst(refs))
    draft.metadata = await heads.mergeMetadata()
    draft.conflicts = await this.#losers(all, heads.highest)
    draft.pure = !(oneOff && draft.kind === 'directory')
    if (draft.kind === 'directory') {
      draft.entries = await this.#mergeEntries(heads, path)
      draft.marks = { applyDeletes, time: latest(directories.map(({ node }) => node.marks.time)) }
      draft.united = heads.united
    }
    const merged = this.#section.seal(draft)
    if (draft.conflicts.length > 0) this.#report.conflicted.push(path)
    return merged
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
    const offers = new Map<Head, NodeRef[]>()
    for (const head of heads.all) offers.set(head, await headsOf(...entriesNamed([head.node], name)))

    const survivors: NodeRef[] = []
    /** What heads without the name, and heads that have something else under it, once had there. */
    const deleted: NodeRef[] = []
    const abandoned: NodeRef[] = []
    for (const [head, offer] of offers) {
      let standing = offer
      for (const other of offer.length > 0 ? heads.others(head) : []) {
        const kept = offers.get(other)!
        const shared = await headsOf(...entriesNamed(await heads.bases(head, other), name))
        const gone = shared.filter((version) => !hasId(kept, version))
        if (kept.length === 0) deleted.push(...gone)
        if (kept.length > 0 || applyDeletes) standing = standing.filter((version) => !hasId(gone, version))
        if (applyDeletes && standing.length > 0) abandoned.push(...(await this.#abandoned(gone, kept)))
      }
      survivors.push(...standing)
    }
    if (survivors.length === 0 && !(applyDeletes && deleted.length > 0)) {
      // Moves can bring versions back to a name, so that each head seems to have replaced the others'.
      survivors.push(...[...offers.values()].flat())
    }

    const standing = await this.#pruneEach(await independent(survivors, task), distinct(abandoned), path)
    if (standing.length === 0) return undefined
    const offered = entriesNamed(
      heads.all.map(({ node }) => node),
      name,
    )
    const merged = await this.#settle(standing, offered, path)
    if (deleted.length > 0) this.#report.noteReturn(path, merged, distinct(deleted))
    return merged
  }

  /** The directories among `gone` that nothing in `kept` continues: they were deleted, not edited. */
  async #abandoned(gone: readonly NodeRef[], kept: readonly NodeRef[]): Promise<NodeRef[]> {
    const abandoned: NodeRef[] = []
    for (const version of gone) {
      let isContinued = (await version.load()).kind === 'file'
      for (const other of kept) {
        isContinued ||=
          (await other.load()).kind === 'directory' &&
          (await bestCommonAncestors(version, other, this.#rules.task)).length > 0
      }
      if (!isContinued) abandoned.push(version)
    }
    return abandoned
  }

  async #pruneEach(
    versions: readonly NodeRef[],
    deleted: readonly NodeRef[],
    path: string,
  ): Promise<readonly NodeRef[]> {
    if (deleted.length === 0) return versions
    const pruned: NodeRef[] = []
    for (const version of versions) {
      const kept = await this.#prune(version, deleted, path)
      if (kept) pruned.push(kept)
    }
    return distinct(pruned)
  }

  /** Of a directory that one side deleted, keeps only what was edited or added since that side saw it. */
  async #prune(version: NodeRef, deleted: readonly NodeRef[], path: string): Promise<NodeRef | undefined> {
    const node = await version.load()
    if (node.kind === 'file') return version
    const seen: TreeNode[] = []
    for (const old of deleted)
      if (await descendsFrom(version, old, this.#rules.task)) seen.push(await old.load())
    if (seen.length === 0) return version
    await this.#guard.enter(version, node, path)

    const entries = new Map<string, NodeRef>()
    for (const [name, entry] of node.entries) {
      const seenEntries = entriesNamed(seen, name)
      if (hasId(seenEntries, entry)) continue
      const old = await headsOf(...seenEntries)
      const edits = (await headsOf(entry)).filter((edit) => !hasId(old, edit))
      const kept = await this.#pruneEach(edits, old, `${path}/${name}`)
      if (kept.length > 0) entries.set(name, await this.#settle(kept, [entry], `${path}/${name}`))
    }
    const conflicts = node.conflicts.filter((loser) => !seen.some((old) => hasId(old.conflicts, loser)))
    const isUntouched = seen.some((old) => sameApartFromTimes(old.metadata, node.metadata))
    if (entries.size === 0 && conflicts.length === 0 && isUntouched) return undefined
    const isWhole = [...node.entries].every(([name, entry]) => entries.get(name) === entry)
    if (isWhole && conflicts.length === node.conflicts.length) return version
    return this.#section.seal(
      new Draft({ kind: node.kind, metadata: node.metadata, entries, conflicts }, [version]),
    )
  }
}
