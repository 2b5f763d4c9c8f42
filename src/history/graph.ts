/**
 * Questions about any version graph. Versions carry no generation numbers, so each question is
 * answered by walking back from all its starting points at one pace and painting each version with
 * the starts that reach it. Paint runs at once through what is loaded. Once every version still to
 * be loaded has all the colours, the rest is shared past and cannot change the answer.
 */
import { breathe, type Task } from '../blocks/task.ts'

export interface Lineage<Version> {
  /** The first is the one that the default history follows. */
  readonly parents: readonly Version[]
  /** A pure merge is a function of its parents and adds nothing of its own. */
  readonly pure: boolean
}

export interface VersionRef<Self = unknown> {
  /** Sorts as the CID's bytes do. */
  readonly id: string
  lineage(): Promise<Lineage<Self>>
  /** The lineage, if it can be had without waiting. */
  lineageNow?(): Lineage<Self> | undefined
}

export interface Containment<Version> {
  localContains: boolean
  remoteContains: boolean
  /** The best common ancestors, lowest first. Found only if neither side contains the other. */
  bases: Version[]
}

export function byId(a: { id: string }, b: { id: string }): number {
  return a.id < b.id ? -1 : a.id > b.id ? 1 : 0
}

/** Sorted, with the first of each id kept. */
export function distinct<V extends { id: string }>(versions: readonly V[]): V[] {
  return versions.toSorted(byId).filter((version, i, all) => version.id !== all[i - 1]?.id)
}

export function hasId(versions: readonly { id: string }[], { id }: { id: string }): boolean {
  return versions.some((version) => version.id === id)
}

export function sameIds(a: readonly { id: string }[], b: readonly { id: string }[]): boolean {
  return a.length === b.length && a.every((version, i) => version.id === b[i].id)
}

/** What these versions stand for: the parents of each pure merge, and every other version itself. */
export async function headsOf<V extends VersionRef<V>>(...versions: V[]): Promise<V[]> {
  const heads: V[] = []
  for (const version of versions) {
    const { parents, pure } = version.lineageNow?.() ?? (await version.lineage())
    heads.push(...(pure ? parents : [version]))
  }
  return distinct(heads)
}

/** Drops each version that is an ancestor of another. Sorted. */
export async function independent<V extends VersionRef<V>>(
  versions: readonly V[],
  task?: Task,
): Promise<V[]> {
  const candidates = distinct(versions)
  if (candidates.length < 2) return candidates
  const walk = new Walk(candidates.map((version) => [version]))
  const standing = (): V[] => candidates.filter((version, i) => walk.colours(version) === 1n << BigInt(i))
  await walk.run(() => standing().length <= 1, task)
  return standing()
}

export async function compareVersions<V extends VersionRef<V>>(
  local: V,
  remote: V,
  task?: Task,
): Promise<Containment<V>> {
  const ours = await headsOf(local)
  const theirs = await headsOf(remote)
  if (sameIds(ours, theirs)) return { localContains: true, remoteContains: true, bases: [] }
  const walk = new Walk([ours, theirs])
  await walk.run(() => walk.areCommon(ours) || walk.areCommon(theirs), task)
  const localContains = walk.areCommon(theirs)
  const remoteContains = !localContains && walk.areCommon(ours)
  const bases = localContains || remoteContains ? [] : await withoutContained(walk.newestCommon(), task)
  return { localContains, remoteContains, bases }
}

/** As `independent`, and also drops each pure merge whose heads the others hold, though none links to it. */
async function withoutContained<V extends VersionRef<V>>(versions: readonly V[], task?: Task): Promise<V[]> {
  const candidates = await independent(versions, task)
  if (candidates.length < 2) return candidates
  const newest = await independent(await headsOf(...candidates), task)
  const shares = await Promise.all(
    candidates.map(async (version) => (await headsOf(version)).filter((head) => hasId(newest, head))),
  )
  const kept = new Set(candidates.keys())
  for (const [index, share] of shares.entries()) {
    kept.delete(index)
    if (!share.every((head) => [...kept].some((other) => hasId(shares[other], head)))) kept.add(index)
  }
  return candidates.filter((_, index) => kept.has(index))
}

export interface CommonPast<Version> {
  /** The common ancestors that are no ancestor of another, and no pure merge. Lowest first. */
  readonly newest: readonly Version[]
  readonly sides: readonly Approach<Version>[]
}

/** How one of two versions leads back to what both have. */
export interface Approach<Version> {
  /** Itself and its ancestors, as far as the other was not seen to have them: see `versionsBeyond`. */
  readonly own: readonly Version[]
  /** Its ancestor that is a pure merge of exactly the newest common versions, if it has one. */
  readonly merge: Version | undefined
  /** The common versions that its other ancestors link to. */
  readonly forks: readonly Version[]
}

export async function commonPast<V extends VersionRef<V>>(a: V, b: V, task?: Task): Promise<CommonPast<V>> {
  const walk = new Walk([[a], [b]])
  await walk.run(() => false, task)
  await walk.confirmBeginnings(task)
  const common = walk.newestCommon()
  const newest = await independent(await headsOf(...common), task)
  const sides: Approach<V>[] = []
  for (const visits of [walk.reachedOnlyBy(0), walk.reachedOnlyBy(1)]) {
    const own = visits.map(({ version }) => version)
    const merges: V[] = []
    for (const version of newest.length > 1 ? [...common, ...own] : [])
      if (sameIds(await headsOf(version), newest)) merges.push(version)
    const linked = visits.flatMap(({ version, parents }) => (hasId(merges, version) ? [] : parents))
    const forks = distinct(
      linked.map(({ version }) => version).filter((version) => walk.areCommon([version])),
    )
    sides.push({ own, merge: distinct(merges).at(-1), forks })
  }
  return { newest, sides }
}

/**
 * The version and its ancestors, without those that the base has. The walk can end before the base's paint has reached
 * the oldest of them by a longer way, so those are asked about one by one.
 */
export async function versionsBeyond<V extends VersionRef<V>>(version: V, base: V): Promise<V[]> {
  const own = new Map((await commonPast(version, base)).sides[0].own.map((each) => [each.id, each]))
  for (let size = 0; size !== own.size;) {
    size = own.size
    for (const each of [...own.values()].reverse()) {
      const isOldest = (await each.lineage()).parents.every(({ id }) => !own.has(id))
      if (isOldest && (await descendsFrom(base, each))) own.delete(each.id)
    }
  }
  return [...own.values()]
}

/** The nearest of a version and its ancestors that is wanted. */
export async function nearestAncestor<V extends VersionRef<V>>(
  start: V,
  isWanted: (version: V) => boolean | undefined,
): Promise<V | undefined> {
  const work = new Map([[start.id, start]])
  for (const version of work.values()) {
    if (isWanted(version)) return version
    for (const parent of (version.lineageNow?.() ?? (await version.lineage())).parents)
      if (!work.has(parent.id)) work.set(parent.id, parent)
    if (work.size > 64) await breathe()
  }
  return undefined
}

/** The versions and all their ancestors, each once and nearest first. */
export async function* ancestry<V extends VersionRef<V>>(
  starts: readonly V[],
  task?: Task,
): AsyncGenerator<V> {
  const seen = new Set(starts.map(({ id }) => id))
  for (let round = [...starts], next: V[] = []; round.length > 0; round = next, next = []) {
    for (const version of round) {
      task?.step()
      yield version
      for (const parent of (await version.lineage()).parents)
        if (seen.size < seen.add(parent.id).size) next.push(parent)
    }
    await breathe()
  }
}

/** The common ancestors that are no ancestor of another, lowest first. A version is its own ancestor. */
export async function bestCommonAncestors<V extends VersionRef<V>>(a: V, b: V, task?: Task): Promise<V[]> {
  const walk = new Walk([[a], [b]])
  await walk.run(() => walk.areCommon([a]) || walk.areCommon([b]), task)
  const contained = [a, b].find((version) => walk.areCommon([version]))
  return contained ? [contained] : independent(walk.newestCommon(), task)
}

export async function descendsFrom<V extends VersionRef<V>>(
  version: V,
  ancestor: V,
  task?: Task,
): Promise<boolean> {
  const walk = new Walk([[version], [ancestor]])
  await walk.run(() => walk.areCommon([version]) || walk.areCommon([ancestor]), task)
  return walk.areCommon([ancestor])
}

interface Visit<V> {
  readonly version: V
  /** One bit for each side that is known to reach this version. */
  colours: bigint
  parents: Visit<V>[]
}

class Walk<V extends VersionRef<V>> {
  readonly #visits = new Map<string, Visit<V>>()
  readonly #allColours: bigint
  #frontier: Visit<V>[] = []

  constructor(sides: readonly (readonly V[])[]) {
    this.#allColours = (1n << BigInt(sides.length)) - 1n
    sides.forEach((side, i) => {
      for (const version of side) this.#visit(version).colours |= 1n << BigInt(i)
    })
  }

  colours(version: V): bigint {
    return this.#visits.get(version.id)?.colours ?? 0n
  }

  areCommon(versions: readonly V[]): boolean {
    return versions.every((version) => this.colours(version) === this.#allColours)
  }

  reachedOnlyBy(side: number): Visit<V>[] {
    return [...this.#visits.values()].filter(({ colours }) => colours === 1n << BigInt(side))
  }

  /** Common versions that are not the parent of a common one. The best common ancestors are among them. */
  newestCommon(): V[] {
    const common = [...this.#visits.values()].filter(({ colours }) => colours === this.#allColours)
    const older = new Set(common.flatMap(({ parents }) => parents))
    return common.filter((visit) => !older.has(visit)).map(({ version }) => version)
  }

  async run(isAnswered: () => boolean, task?: Task): Promise<void> {
    while (!isAnswered() && this.#frontier.some(({ colours }) => colours !== this.#allColours))
      await this.#advance(task)
  }

  /** One side may have reached the very first version before the shared past did, and so seem to have it alone. */
  async confirmBeginnings(task?: Task): Promise<void> {
    const beginnings = [...this.#visits.values()].filter(({ parents }) => parents.length === 0)
    while (this.#frontier.length > 0 && beginnings.some(({ colours }) => colours !== this.#allColours))
      await this.#advance(task)
  }

  /** Common versions advance too: a side that reached the shared past first is only caught that way. */
  async #advance(task: Task | undefined): Promise<void> {
    const round = this.#frontier
    this.#frontier = []
    const atHand = round.map(({ version }) => version.lineageNow?.())
    const lineages = atHand.every((lineage) => lineage !== undefined)
      ? atHand
      : await Promise.all(round.map(async ({ version }, i) => atHand[i] ?? version.lineage()))
    round.forEach((visit, i) => {
      visit.parents = lineages[i].parents.map((parent) => this.#visit(parent))
      paint(visit)
      task?.step()
    })
    const pause = breathe()
    if (pause) await pause
  }

  #visit(version: V): Visit<V> {
    let visit = this.#visits.get(version.id)
    if (!visit) {
      visit = { version, colours: 0n, parents: [] }
      this.#visits.set(version.id, visit)
      this.#frontier.push(visit)
    }
    return visit
  }
}

function paint<V>(start: Visit<V>): void {
  const work = [start]
  for (let visit = work.pop(); visit; visit = work.pop()) {
    for (const parent of visit.parents) {
      const colours = parent.colours | visit.colours
      if (colours === parent.colours) continue
      parent.colours = colours
      work.push(parent)
    }
  }
}
