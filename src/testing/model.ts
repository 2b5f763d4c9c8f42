/** The reference model: versions as sets of facts, from which follows what a merge may and must show. */
import type { Effect, Origin } from './effects.ts'
import { DIRECTORY, type Tree } from './tree.ts'

// The reference model. It has no nodes, hashes or three-way merges: it only tracks which
// writes each replica had seen when it replaced or deleted something.

/** That a version put a value at a path. It stands until a version that has seen it ends it. */
export interface Fact {
  path: string
  value: string
  origin: Origin
  destination?: string
  /** A metadata key that the version set on this value. */
  label?: string
  /** Whether it is a conflicting version that the path lists and does not show. */
  isHidden?: boolean
  version: Version
}

/** One change by one replica. A merge is no version: it is a set of them. */
export interface Version {
  /** Itself and all that its replica had seen. */
  past: Set<Version>
  facts: Fact[]
  ended: Map<Fact, 'removed' | 'vacated'>
  tree: Tree
}

export function pastOf(heads: Version[]): Set<Version> {
  return new Set(heads.flatMap((head) => [...head.past]))
}

/** Those that none of the others has seen. */
export function newestOf(versions: Iterable<Version>): Version[] {
  const all = [...new Set(versions)]
  return all.filter((version) => !all.some((other) => other !== version && other.past.has(version)))
}

export function standingFacts(past: Set<Version>): Fact[] {
  const versions = [...past]
  const ended = new Set(versions.flatMap((version) => [...version.ended.keys()]))
  return versions.flatMap(({ facts }) => facts.filter((fact) => !ended.has(fact)))
}

/** The version that a replica makes which is at `heads` and sees `before` there. */
export function versionOn(heads: Version[], before: Tree, effects: Effect[], tree: Tree): Version {
  const past = pastOf(heads)
  const standing = standingFacts(past)
  const version: Version = { past, facts: [], ended: new Map(), tree }
  past.add(version)

  // What a merge has resurrected is built on from here, like anything else that is there.
  for (const [path, { values }] of before) {
    for (const value of values) {
      if (standing.some((fact) => fact.path === path && fact.value === value)) continue
      version.facts.push({ path, value, origin: 'carried', version })
    }
  }
  for (const { removed, vacated, placed } of effects) {
    for (const fact of [...standing, ...version.facts]) {
      if (removed.includes(fact.path)) version.ended.set(fact, 'removed')
      else if (vacated.includes(fact.path)) version.ended.set(fact, 'vacated')
    }
    for (const { path, values, origin, destination, label } of placed) {
      for (const value of values)
        version.facts.push({ path, value, origin, destination, version, isHidden: value !== values[0] })
      // Setting metadata is an edit of the shown version, and an edit beats a delete.
      if (label) version.facts.push({ path, value: values[0], origin: 'written', label, version })
    }
  }
  return version
}

/**
 * Whether a standing fact must show in a merge of `past`. New content always must. Other facts can
 * be the very node that another version put at the path, and may then go when that one is ended.
 */
export function isOwed(fact: Fact, past: Set<Version>): boolean {
  if (fact.origin === 'carried') return false
  if (fact.origin === 'written' && (fact.value !== DIRECTORY || fact.label)) return true
  const endedUnseen = [...past]
    .filter((version) => !fact.version.past.has(version))
    .flatMap((version) => [...version.ended.keys()])
    .filter((other) => other.value === fact.value)
  if (fact.origin === 'chosen' && fact.value !== DIRECTORY) {
    return !endedUnseen.some((other) => other.path === fact.path && other.origin === 'chosen')
  }
  const place = fact.destination ?? fact.path
  const isShared = [...past].some(
    (version) => version !== fact.version && version.facts.some((other) => other.path === place),
  )
  // A listed version that moves to where it was once replaced counts as replaced there.
  const isReplacedHere = (version: Version): boolean =>
    [...version.ended].some(
      ([other, how]) => how === 'removed' && other.path === fact.path && other.value === fact.value,
    )
  if (fact.isHidden && [...past].some(isReplacedHere)) return false
  return !(isShared && endedUnseen.length > 0)
}

/** Contents that were written and that no version of `past` replaced or deleted, wherever they were moved. */
export function untouchedWrites(past: Set<Version>): Set<string> {
  const versions = [...past]
  const writes = new Set(versions.flatMap(({ facts }) => facts.map(({ value }) => value)))
  writes.delete(DIRECTORY)
  for (const { ended } of versions) {
    for (const [fact, how] of ended) if (how === 'removed') writes.delete(fact.value)
  }
  return writes
}
