/** What must hold of the tree and the report that a merge gives. */
import type { DeletePolicy, MergeResult } from '../index.ts'
import { type Fact, isOwed, pastOf, standingFacts, untouchedWrites, type Version } from './model.ts'
import { Violation } from './story.ts'
import { DIRECTORY, isDirectory, isWithin, showItem, type Tree } from './tree.ts'

/** Holds what a merge of `heads` shows against the model, from below and from above. */
export function expectMerged(tree: Tree, heads: Version[], deletes: DeletePolicy): void {
  const past = pastOf(heads)
  const standing = standingFacts(past)
  expectNothingLost(tree, past, standing)
  expectNothingBack(tree, heads, standing, deletes)
  if (deletes === 'resurrect') expectNamesKept(tree, heads)
  else expectStillSettled(tree, standing)
}

function expectNothingLost(tree: Tree, past: Set<Version>, standing: Fact[]): void {
  const property = 'a write that nobody replaced or deleted is visible or listed as a conflict'
  for (const fact of standing) {
    const { path, value, label } = fact
    const item = tree.get(path)
    if (!item?.values.includes(value) && isOwed(fact, past)) {
      throw new Violation(property, `${path} has ${showItem(item)} and not ${value}`)
    }
    if (label && isDirectory(tree, path) === (value === DIRECTORY) && !item?.labels?.includes(label)) {
      throw new Violation('metadata merges key by key', `${path} has ${showItem(item)} without ${label}`)
    }
  }
  const present = new Set([...tree.values()].flatMap(({ values }) => values))
  for (const value of untouchedWrites(past)) {
    if (!present.has(value)) throw new Violation(property, `${value} is nowhere`)
  }
}

function expectNothingBack(tree: Tree, heads: Version[], standing: Fact[], deletes: DeletePolicy): void {
  for (const [path, item] of tree) {
    for (const value of item.values) {
      if (stands(standing, path, value)) continue
      const evidence = `${path} has ${showItem(item)}, and ${value} was replaced, deleted or never there`
      if (deletes === 'apply') throw new Violation('nothing replaced or deleted comes back', evidence)
      const past = [...pastOf(heads)]
      const wasWritten = past.some(({ facts }) => facts.some((fact) => fact.value === value))
      // A directory that was deleted and made anew lacks the name, whatever the new one has under it.
      const isLacked =
        heads.some((head) => !head.tree.has(path)) ||
        past.some(({ ended }) => [...ended.keys()].some((fact) => path.startsWith(`${fact.path}/`)))
      if (!wasWritten || !isLacked) {
        throw new Violation('only a name that some replica lacks is resurrected', evidence)
      }
    }
  }
}

/** An edit that only carried a conflict along does not reopen it once another replica has resolved it. */
function expectStillSettled(tree: Tree, standing: Fact[]): void {
  for (const { path, origin, version: resolution } of standing) {
    if (origin !== 'chosen') continue
    for (const value of tree.get(path)?.values.slice(1) ?? []) {
      const isOfValue = (fact: Fact): boolean => fact.path === path && fact.value === value
      const isStale = (fact: Fact): boolean => fact.origin === 'carried' && !fact.version.past.has(resolution)
      if ([...resolution.ended.keys()].some(isOfValue) && standing.filter(isOfValue).every(isStale)) {
        throw new Violation('a resolved conflict stays resolved', `${path} has ${showItem(tree.get(path))}`)
      }
    }
  }
}

/** Only at the top: further down, a directory that one side alone changed is taken as it is. */
function expectNamesKept(tree: Tree, heads: Version[]): void {
  for (const path of heads.flatMap((head) => [...head.tree.keys()])) {
    if (!path.includes('/') && !tree.has(path)) {
      throw new Violation("a name that some replica has is kept under 'resurrect'", `${path} is gone`)
    }
  }
}

/** Holds a merge's report against the tree that it made from the `inputs`. */
export function expectReport(
  { conflicts, resurrected }: MergeResult,
  { top, tree, heads, inputs }: { top: string; tree: Tree; heads: Version[]; inputs: Tree[] },
): void {
  const relative = (path: string): string => path.slice(top.length + 1)
  const reported = conflicts.map(({ path }) => relative(path))
  const returned = resurrected.map(relative)
  for (const path of reported) {
    if ((tree.get(path)?.values.length ?? 0) > 1) continue
    throw new Violation('a reported conflict is listed', `${path} has ${showItem(tree.get(path))}`)
  }
  for (const path of returned) {
    if (!tree.has(path)) throw new Violation('a path reported as resurrected is there', `${path} is not`)
  }
  const standing = standingFacts(pastOf(heads))
  // A conflict that a head lists was found by an earlier merge, also if an input had hidden it since.
  const earlier = [...inputs, ...heads.map((head) => head.tree)]
  for (const [path, { values }] of tree) {
    const isKnown = earlier.some((input) => values.every((value) => input.get(path)?.values.includes(value)))
    if (values.length > 1 && !isKnown && !reported.includes(path)) {
      throw new Violation('a new conflict is reported', `the one at ${path} is not`)
    }
    // An input that is a merge itself may have brought the path back before.
    const isBack = heads.length === 2 && inputs.every((input) => heads.some((head) => head.tree === input))
    if (isBack && !stands(standing, path, values[0]) && !returned.some((other) => isWithin(path, other))) {
      const isFound = [...tree].some(([other]) => isWithin(other, path) && returned.includes(other))
      if (!isFound) throw new Violation('a path that comes back is reported', `${path} is not`)
    }
  }
}

function stands(standing: Fact[], path: string, value: string): boolean {
  return standing.some((fact) => fact.path === path && fact.value === value)
}
