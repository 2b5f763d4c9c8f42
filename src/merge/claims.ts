/**
 * Checks a public top that claims to be the merge of its heads. Releases merge by different rules, so it is held
 * only to what all of them promise: it loses no file, and makes none up.
 */
import { quote, withPath } from '../blocks/errors.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'
import { blockError, type Link } from '../blocks/link.ts'
import { type Progress, Task } from '../blocks/task.ts'
import { commonPast, descendsFrom, distinct, headsOf, independent, sameIds } from '../history/graph.ts'
import { sameContent } from '../tree/content.ts'
import { isSymlink, type NodeRef, type TreeNode } from '../tree/node.ts'
import type { Section } from '../tree/section.ts'
import { type Counted, FileCounts } from './file-counts.ts'
import { ancestorsIn, type MergeRules, mergeTrees } from './merge.ts'

/** Merging common ancestors can take hours for a few hundred blocks, and an honest claim seldom needs it at all. */
const MOST_STEPS = 200_000

export interface ClaimContext {
  readonly section: Section
  /** The same section, for nodes that are never stored. */
  readonly scratch: Section
  readonly task?: Task
}

/** A head, and a version that it has in common with another. Releases differ in which they take for the base. */
interface Branch {
  readonly base: NodeRef
  readonly head: NodeRef
}

type BasesOf = (a: NodeRef, b: NodeRef) => Promise<NodeRef[]>

/** Throws `INVALID_DATA` for a false merge. */
export async function checkClaim(context: ClaimContext, claim: NodeRef, path: string): Promise<void> {
  const fault = await faultOf(context, claim, path)
  if (!fault) return
  const problem = `claims to be the merge of its heads, but ${fault}`
  throw withPath(blockError('INVALID_DATA', claim.id as Link, problem), path)
}

async function faultOf(context: ClaimContext, claim: NodeRef, path: string): Promise<string | undefined> {
  const { task } = context
  const heads = distinct((await claim.lineage()).parents)
  if (heads.length > LIMITS.mergeHeads)
    throw limitError('The number of versions to merge', LIMITS.mergeHeads, path)
  // Either would put the claim ahead of the true merge, and a merge among its heads would be believed unchecked.
  if (!sameIds(heads, await independent(await headsOf(...heads), task)))
    return 'one of them is itself a merge, or an ancestor of another'

  const counts = new FileCounts(visibleFiles, path, task)
  const faultAgainst = async (...sources: BasesOf[]): Promise<string | undefined> => {
    const check = new ClaimCheck(context, counts, claim, heads, await branchesOf(heads, sources))
    return (await check.lostFile()) ?? check.madeUpFile()
  }
  const stored: BasesOf = (a, b) => storedBases(a, b, task)
  if (!(await faultAgainst(stored))) return undefined
  const rules = await boundedRules(claim, path, task)
  const fault = await faultAgainst(stored, mergedBases(context.section, path, rules))
  // Counting contents is coarser than merging versions, and must never turn down our own result.
  return fault && (await mergeTrees(context.scratch, heads, path, rules)).id !== claim.id ? fault : undefined
}

async function storedBases(a: NodeRef, b: NodeRef, task: Task | undefined): Promise<NodeRef[]> {
  const { newest, sides } = await commonPast(a, b, task)
  return sides.flatMap(({ merge, forks }) => [...(merge ? [merge] : newest), ...forks])
}

async function boundedRules(claim: NodeRef, path: string, task: Task | undefined): Promise<MergeRules> {
  const onProgress = ({ done }: Progress): void => {
    if (done > MOST_STEPS) throw limitError('The number of steps to check a claimed merge', MOST_STEPS, path)
  }
  const { applyDeletes = false, compact } = (await claim.load()).marks
  return { applyDeletes, compact, task: new Task({ signal: task?.signal, onProgress }) }
}

function mergedBases(section: Section, path: string, rules: MergeRules): BasesOf {
  const ancestors = ancestorsIn(section, path, rules)
  return async (a, b) => (await ancestors.basesOf(a, b)).flatMap(({ tree }) => tree ?? [])
}

async function branchesOf(heads: readonly NodeRef[], sources: readonly BasesOf[]): Promise<Branch[]> {
  const branches = new Map<string, Branch>()
  for (const [index, a] of heads.entries()) {
    for (const b of heads.slice(0, index)) {
      for (const base of (await Promise.all(sources.map((basesOf) => basesOf(a, b)))).flat())
        for (const head of [a, b]) branches.set(base.id + head.id, { base, head })
    }
  }
  return [...branches.values()]
}

/** By what a reader gets, since a forged node can name any parents. */
async function visibleFiles(ref: NodeRef, node: TreeNode): Promise<Map<string, NodeRef>> {
  const files = new Map<string, NodeRef>()
  for (const version of [...node.conflicts, ref]) {
    const file = version === ref ? node : await version.load()
    if (file.content)
      files.set(`${isSymlink(file)} ${file.content.link ?? file.content.fingerprint}`, version)
  }
  return files
}

class ClaimCheck {
  readonly #context: ClaimContext
  readonly #counts: FileCounts
  readonly #claim: NodeRef
  readonly #heads: readonly NodeRef[]
  readonly #branches: readonly Branch[]

  constructor(
    context: ClaimContext,
    counts: FileCounts,
    claim: NodeRef,
    heads: readonly NodeRef[],
    branches: readonly Branch[],
  ) {
    this.#context = context
    this.#counts = counts
    this.#claim = claim
    this.#heads = heads
    this.#branches = branches
  }

  async lostFile(): Promise<string | undefined> {
    for (const head of this.#heads) {
      const changes = await this.#counts.between(head, this.#claim)
      for (const [key, file] of changes) {
        if (file.count > 0 || (await this.#someBranch(key, (growth) => growth < 0))) continue
        if ((await this.#counts.growth(undefined, this.#claim, key)) > 0) continue
        if (!(await this.#isSuperseded(file, head, changes)))
          return `lacks a version of ${quote(file.path)} that none of them gave up`
      }
    }
    return undefined
  }

  async madeUpFile(): Promise<string | undefined> {
    const added = [...(await this.#counts.between(this.#heads[0], this.#claim))].filter(
      ([, { count }]) => count > 0,
    )
    for (const [key, { path }] of added)
      if (!(await this.#isInSomeHead(key)) && !(await this.#wasInSomeHead(key)))
        return `has a version of ${quote(path)} that none of them has`
    return undefined
  }

  /** The cheap signs come first. Only what none of them explains costs reading whole trees. */
  async #isInSomeHead(key: string): Promise<boolean> {
    for (const head of this.#heads) if ((await this.#counts.growth(head, this.#claim, key)) <= 0) return true
    if (await this.#someBranch(key, (growth) => growth > 0)) return true
    for (const head of this.#heads) if ((await this.#counts.growth(undefined, head, key)) > 0) return true
    return false
  }

  async #someBranch(key: string, holds: (growth: number) => boolean): Promise<boolean> {
    for (const { base, head } of this.#branches)
      if (holds(await this.#counts.growth(base, head, key))) return true
    return false
  }

  /** Release 0.1.0 can list a version again that a head has replaced since they parted. */
  async #wasInSomeHead(key: string): Promise<boolean> {
    for (const [index, a] of this.#heads.entries()) {
      for (const b of this.#heads.slice(0, index)) {
        const { sides } = await commonPast(a, b, this.#context.task)
        for (const version of sides.flatMap(({ own }) => own))
          if ((await this.#counts.growth(version, this.#claim, key)) <= 0) return true
      }
    }
    return false
  }

  /** Whether the claim has the file's bytes under another writer's hash, or a head has a later version of it. */
  async #isSuperseded(
    file: Counted,
    holder: NodeRef,
    changes: ReadonlyMap<string, Counted>,
  ): Promise<boolean> {
    const { section, task } = this.#context
    const { content } = await file.ref.load()
    for (const { ref, count } of changes.values())
      if (count > 0 && (await sameContent(section, content!, (await ref.load()).content!))) return true
    // What differs from the holder comes first, since the rest costs reading whole trees.
    for (const since of [holder, undefined]) {
      for (const head of this.#heads) {
        for (const { ref, count } of (await this.#counts.between(since, head)).values())
          if (count > 0 && (await isLaterVersion(ref, file.ref, task))) return true
      }
    }
    return false
  }
}

async function isLaterVersion(later: NodeRef, earlier: NodeRef, task: Task | undefined): Promise<boolean> {
  const [{ content }, { content: old }] = [await later.load(), await earlier.load()]
  if (content?.fingerprint === old?.fingerprint) return false
  for (const version of await headsOf(earlier)) if (await descendsFrom(later, version, task)) return true
  return false
}
