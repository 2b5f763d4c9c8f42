/**
 * The reference model. It has no nodes, hashes or three-way merges. It tracks which writes each replica held where,
 * and which it had seen when it replaced or deleted something. A write keeps its identity when it moves.
 */
import type { Effect, Placement, Transfer } from './effects.ts'
import { DIRECTORY, isWithin, type Tree } from './tree.ts'

/** That a version gave a file or directory a value. It stands until a version that holds it ends it. */
export interface Fact {
  value: string
  /** `carried` is for what a merge showed that the model cannot trace to one fact that stands. */
  origin: 'written' | 'chosen' | 'copied' | 'carried'
  /** Shared by the facts that are edits of one file. */
  file: object
  /** A metadata key that the version set on this value. */
  label?: string
  version: Version
}

/** The facts at each path. */
export type Holdings = Map<string, Fact[]>

/** One change by one replica. A merge is no version: it is a set of them. */
export interface Version {
  /** Itself and all that its replica had seen. */
  past: Set<Version>
  made: Fact[]
  ended: Map<Fact, 'edited' | 'deleted'>
  /** The facts that it took to another path. */
  moved: Fact[]
  effects: Effect[]
  /** The transfers that the merge on which it was made had to work out. */
  merged: Transfer[]
  before: Tree
  tree: Tree
  holdings: Holdings
}

export function pastOf(heads: Version[]): Set<Version> {
  const past = new Set<Version>()
  for (const head of heads) for (const version of head.past) past.add(version)
  return past
}

/** Those that none of the others has seen. */
export function newestOf(versions: Iterable<Version>): Version[] {
  const newest: Version[] = []
  for (const version of [...new Set(versions)].sort((a, b) => b.past.size - a.past.size))
    if (!newest.some(({ past }) => past.has(version))) newest.push(version)
  return newest
}

export function areConcurrent(a: Version, b: Version): boolean {
  return !a.past.has(b) && !b.past.has(a)
}

/** What the model knows of a merge before it sees the outcome. */
export class Divergence {
  readonly heads: Version[]
  readonly past: Set<Version>
  /** The newest versions that two heads have both seen. */
  readonly bases: Version[]
  /** The versions that some base has not seen, and whose effects this merge therefore has to work out. */
  readonly open: Version[]
  /** Those, and all that are concurrent with one. A move that all have seen still takes along a write that had not. */
  readonly recent: Version[]
  readonly ended = new Set<Fact>()
  /** What may have taken files to other paths: moves, and what no merge can tell from one. */
  readonly transfers: Transfer[]

  constructor(heads: Version[]) {
    this.heads = heads
    this.past = pastOf(heads)
    const pairs = heads.flatMap((a, index) => heads.slice(0, index).map((b) => [a, b]))
    this.bases = pairs.flatMap(([a, b]) => newestOf([...a.past].filter((version) => b.past.has(version))))
    this.open = [...this.past].filter((version) => !this.bases.every(({ past }) => past.has(version)))
    for (const { ended } of this.past) for (const fact of ended.keys()) this.ended.add(fact)
    this.recent = [...this.past].filter((version) =>
      this.open.some((other) => other === version || areConcurrent(other, version)),
    )
    // Seen from a base, a version has also moved what the merge under it did.
    this.transfers = [...transfersIn(this.recent), ...new Set(this.open.flatMap(({ merged }) => merged))]
  }

  /** Whether the merge may take something to or from this path. */
  isDisturbed(path: string): boolean {
    return this.transfers.some(({ from, to }) => isWithin(path, from) || isWithin(path, to))
  }

  /** Whether a recent version ended a fact with this value. */
  touches(value: string): boolean {
    return this.recent.some(({ ended }) => [...ended.keys()].some((fact) => fact.value === value))
  }

  /** The heads' facts at the paths of a merged tree. One that may be at either of two paths is at neither. */
  holdingsIn(tree: Tree): Holdings {
    const holdings: Holdings = new Map([...tree.keys()].map((path) => [path, []]))
    for (const [path, fact] of this.held()) {
      const facts = holdings.get(this.#traced(fact, path, tree)!)
      if (facts && !facts.includes(fact) && !this.ended.has(fact)) facts.push(fact)
    }
    return holdings
  }

  *held(): Generator<[path: string, fact: Fact, head: Version]> {
    for (const head of this.heads)
      for (const [path, facts] of head.holdings) for (const fact of facts) yield [path, fact, head]
  }

  #traced({ value, label }: Fact, path: string, tree: Tree): string | undefined {
    if (!this.isDisturbed(path)) return tree.get(path)?.values.includes(value) ? path : undefined
    const isSole = (each: Tree): boolean => pathsOf(each, value).length < 2
    if (value === DIRECTORY || !isSole(tree) || !this.heads.every((head) => isSole(head.tree)))
      return undefined
    // Without the fact's label, what is there is a copy.
    return pathsOf(tree, value).find((home) => !label || tree.get(home)!.labels?.includes(label))
  }
}

export function pathsOf(tree: Tree, value: string): string[] {
  const paths: string[] = []
  for (const [path, { values }] of tree) if (values.includes(value)) paths.push(path)
  return paths
}

/** A copy whose original is gone looks like a move, and so does a directory that is made just like a deleted one. */
function transfersIn(versions: Version[]): Transfer[] {
  const effects = versions.flatMap((version) => version.effects)
  const moves = effects.flatMap(({ transfer }) => (transfer?.isMove ? [transfer] : []))
  const ended = versions.flatMap((version) => [...version.ended])
  const deletedFiles = new Set(ended.flatMap(([{ file }, how]) => (how === 'deleted' ? [file] : [])))
  const deleted = ended.flatMap(([{ file, value }]) => (deletedFiles.has(file) ? [value] : []))
  const gone = effects.flatMap(({ removed, vacated }) => [...removed, ...vacated])
  const lookalikes = effects.flatMap(({ lookalikes = [] }) => lookalikes)
  const suspect = lookalikes.filter(
    ({ values, origin }) =>
      moves.length > 0 ||
      deleted.some((value) => values.includes(value) || (origin === 'copied' && value !== DIRECTORY)),
  )
  const targets = [...suspect.map(({ path }) => path), ...(hasDeletedTwin(versions) ? gone.slice(0, 1) : [])]
  return [...moves, ...targets.flatMap((to) => gone.map((from) => ({ from, to, isMove: false })))]
}

/** A deleted copy can pass for the source of an equal file that was moved, or deleted and brought back. */
function hasDeletedTwin(versions: Version[]): boolean {
  const deleted = versions.flatMap(({ ended }) =>
    [...ended].flatMap(([fact, how]) => (how === 'deleted' && fact.value !== DIRECTORY ? [fact] : [])),
  )
  const displaced = [...deleted, ...versions.flatMap(({ moved }) => moved)]
  return deleted.some(({ value, file }) =>
    displaced.some((twin) => twin.value === value && twin.file !== file),
  )
}

/** The version that a replica makes which is at `heads` and sees `before` there. */
export function versionOn(heads: Version[], before: Tree, effects: Effect[], tree: Tree): Version {
  const divergence = heads.length === 1 ? undefined : new Divergence(heads)
  const holdings = divergence?.holdingsIn(before) ?? new Map(heads[0].holdings)
  const version: Version = {
    past: pastOf(heads),
    made: [],
    ended: new Map(),
    moved: [],
    effects,
    merged: transfersIn(divergence?.recent ?? []).map((transfer) => ({ ...transfer, isMove: false })),
    before,
    tree,
    holdings,
  }
  version.past.add(version)
  // Whatever a merge showed is built on from here, also if it had been deleted.
  for (const [path, { values }] of before) {
    const facts = holdings.get(path) ?? []
    const untraced = values.filter((value) => !facts.some((fact) => fact.value === value))
    holdings.set(path, [...facts, ...untraced.map((value) => make(version, { value, origin: 'carried' }))])
  }
  for (const effect of effects) apply(version, effect)
  return version
}

function apply(version: Version, { removed, vacated, placed }: Effect): void {
  const { holdings, ended } = version
  const before = new Map(holdings)
  const isEdited = (path: string, { value }: Fact): boolean =>
    placed.some(
      (each) =>
        each.path === path &&
        each.source === undefined &&
        (each.values[0] === DIRECTORY) === (value === DIRECTORY),
    )
  for (const path of removed)
    for (const fact of before.get(path) ?? []) ended.set(fact, isEdited(path, fact) ? 'edited' : 'deleted')
  for (const path of [...removed, ...vacated]) holdings.delete(path)
  for (const placement of placed) holdings.set(placement.path, factsOf(version, placement, before))
}

function factsOf(
  version: Version,
  { path, values, origin, source, label }: Placement,
  before: Holdings,
): Fact[] {
  const earlier = before.get(source ?? path) ?? []
  const file = earlier.find(({ value }) => (value === DIRECTORY) === (values[0] === DIRECTORY))?.file
  switch (origin) {
    case 'moved':
      version.moved.push(...earlier)
      return earlier
    case 'copied':
      return values.map((value) => make(version, { value, origin }))
    case 'kept':
      // Setting metadata is an edit of the shown version, and an edit beats a delete.
      return label
        ? [...earlier, make(version, { value: values[0], origin: 'written', file, label })]
        : earlier
    default: {
      if (origin === 'written' || values[0] !== DIRECTORY)
        return [make(version, { value: values[0], origin, file })]
      // Choosing a directory leaves it as it is, and may conflict with another's choice of the file.
      const directory = earlier.filter(({ value }) => value === DIRECTORY)
      for (const fact of directory) version.ended.delete(fact)
      return [...directory, make(version, { value: DIRECTORY, origin: 'carried' })]
    }
  }
}

function make(version: Version, fields: Pick<Fact, 'value' | 'origin' | 'label'> & { file?: object }): Fact {
  const fact = { ...fields, file: fields.file ?? {}, version }
  version.made.push(fact)
  return fact
}

/** Contents that were written and that no version of `past` replaced or deleted, wherever they were moved. */
export function untouchedWrites(past: Set<Version>): Set<string> {
  const writes = new Set<string>()
  for (const { made } of past) for (const { value } of made) writes.add(value)
  writes.delete(DIRECTORY)
  for (const { ended } of past) for (const { value } of ended.keys()) writes.delete(value)
  return writes
}
