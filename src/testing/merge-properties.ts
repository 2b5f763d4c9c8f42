/** What a merged tree and a merge's report must show, according to the model. */
import type { DeletePolicy, MergeResult } from '../index.ts'
import type { Effect } from './effects.ts'
import { expectMovesFollowed } from './move-properties.ts'
import { areConcurrent, Divergence, type Fact, pathsOf, untouchedWrites, type Version } from './model.ts'
import { type Section, Violation } from './story.ts'
import { ancestorsOf, DIRECTORY, isDirectory, isWithin, parentOf, showItem, type Tree } from './tree.ts'

const NOTHING_LOST = 'a write that nobody replaced or deleted is visible or listed as a conflict'

/**
 * Holds what a merge of `heads` shows against the model, from below and from above. Says whether a replaced
 * version came back, which is tolerated only where moves are being merged.
 */
export function expectMerged(
  tree: Tree,
  heads: Version[],
  { section, deletes }: { section: Section; deletes: DeletePolicy },
): boolean {
  const divergence = new Divergence(heads)
  expectNothingLost(tree, divergence)
  expectMovesFollowed(tree, divergence)
  if (deletes === 'resurrect') expectNamesKept(tree, divergence)
  const isStale = expectNothingDoubled(tree, divergence, section)
  return expectNothingBack(tree, divergence, deletes) || isStale
}

function expectNothingLost(tree: Tree, divergence: Divergence): void {
  for (const [path, fact, head] of divergence.held()) {
    const { value, label } = fact
    const isFixed = !divergence.isDisturbed(path)
    if (divergence.ended.has(fact) || !isOwed(fact, path, head, divergence)) continue
    const homes = pathsOf(tree, value).filter((home) => !isFixed || home === path)
    if (homes.length === 0) {
      const evidence = isFixed
        ? `${path} has ${showItem(tree.get(path))} and not ${value}`
        : `${value} is nowhere`
      throw new Violation(NOTHING_LOST, evidence)
    }
    // A version that was moved into a conflict keeps its metadata to itself.
    const isLabelled = (home: string): boolean =>
      (!isFixed && tree.get(home)!.values[0] !== value) ||
      isDirectory(tree, home) !== (value === DIRECTORY) ||
      tree.get(home)!.labels!.includes(label!)
    if (label && !homes.some(isLabelled))
      throw new Violation(
        'metadata merges key by key',
        `${homes[0]} has ${showItem(tree.get(homes[0]))} without ${label}`,
      )
  }
  for (const value of untouchedWrites(divergence.past))
    if (pathsOf(tree, value).length === 0) throw new Violation(NOTHING_LOST, `${value} is nowhere`)
}

/**
 * Whether a fact that nobody ended must show. New content always must. Other facts can be the very node
 * that another version ended, and may then go with it.
 */
function isOwed(fact: Fact, path: string, head: Version, divergence: Divergence): boolean {
  const { value, origin, version } = fact
  const others = divergence.heads.filter((other) => other !== head)
  const isUntraced = others.some((other) => other.past.has(version) && !holds(other, fact))
  // The merge in which another head let go of the fact was checked when it was made.
  if (isUntraced && [...divergence.ended].some((old) => old.value === value)) return false
  if (!divergence.touches(value)) return true
  if (origin === 'carried') return false
  if (divergence.isDisturbed(path))
    return origin === 'written' && value !== DIRECTORY && !isCopied(value, divergence)
  if (origin === 'written' && (value !== DIRECTORY || fact.label)) return true
  const isTwin = (other: Fact): boolean => other.value === value && other.origin === 'chosen'
  if (origin === 'chosen') return !divergence.open.some(({ ended }) => [...ended.keys()].some(isTwin))
  return ![...divergence.past].some((other) => !other.past.has(version) && other.tree.has(path))
}

function holds({ holdings }: Version, fact: Fact): boolean {
  return [...holdings.values()].some((facts) => facts.includes(fact))
}

function isCopied(value: string, { past }: Divergence): boolean {
  return [...past].some(({ made }) => made.some((fact) => fact.value === value && fact.origin === 'copied'))
}

/** Says whether a version stands beside an edit of it that left its content alone, which counts as coming back. */
function expectNothingDoubled(tree: Tree, divergence: Divergence, section: Section): boolean {
  let isStale = false
  for (const value of new Set([...tree.values()].flatMap(({ values }) => values))) {
    const paths = value === DIRECTORY ? [] : pathsOf(tree, value)
    if (paths.length < 2) continue
    const surplus = paths.length - mostPathsFor(value, paths, divergence, section)
    const restated = divergence.recent
      .flatMap(({ made }) => made)
      .filter((fact) => fact.value === value && (fact.label || fact.origin === 'chosen'))
    if (surplus > restated.length)
      throw new Violation('no move doubles a file', `${value} is at ${paths.join(' and ')}`)
    isStale ||= surplus > 0
  }
  return isStale
}

function mostPathsFor(value: string, paths: string[], divergence: Divergence, section: Section): number {
  const { heads, open, past } = divergence
  const count = (facts: Fact[]): number => facts.filter((fact) => fact.value === value).length
  const copies = count([...past].flatMap(({ made }) => made.filter(({ origin }) => origin === 'copied')))
  const inherited = heads.reduce((sum, { tree }) => sum + Math.max(0, pathsOf(tree, value).length - 1), 0)
  // What a merge showed before may come back at each of its paths.
  const shown = Math.max(0, ...open.map(({ before }) => pathsOf(before, value).length - 1))
  const movers = open.filter(({ moved }) => count(moved) > 0)
  // Among equal nodes a move may pass for a copy. In private, rival moves with edits each keep their own.
  const carriers = open.filter((version) => movers.includes(version) || movesDirectoryTo(version, paths))
  const rivals = carriers.filter((mover) => carriers.some((other) => areConcurrent(mover, other)))
  const unfollowed = copies > 0 ? movers.length : section === 'private' ? Math.max(0, rivals.length - 1) : 0
  return 1 + Math.max(copies, inherited, shown) + unfollowed
}

/** A moved directory also takes along what others put there, and its mover had not seen. */
function movesDirectoryTo({ moved, effects }: Version, paths: string[]): boolean {
  const leadsThere = ({ transfer }: Effect): boolean =>
    transfer !== undefined && paths.some((path) => isWithin(path, transfer.to))
  return moved.some(({ value }) => value === DIRECTORY) && effects.some(leadsThere)
}

function expectNothingBack(tree: Tree, divergence: Divergence, deletes: DeletePolicy): boolean {
  let hasReturned = false
  for (const [path, value] of valuesWithoutFact(tree, divergence)) {
    const evidence = `${path} has ${showItem(tree.get(path))}, and ${value} was replaced, deleted or never there`
    const isDisturbed = divergence.isDisturbed(path)
    const facts = [...divergence.past].flatMap(({ made }) => made.filter((fact) => fact.value === value))
    if (facts.length === 0) throw new Violation('a merge makes nothing up', evidence)
    if (deletes === 'resurrect' && isLacked(path, facts, divergence)) continue
    if (isDisturbed && facts.some((fact) => isRescued(fact, divergence))) continue
    const property =
      deletes === 'apply'
        ? 'nothing replaced or deleted comes back'
        : 'only a name that some replica lacks is resurrected'
    if (!isDisturbed) throw new Violation(property, evidence)
    hasReturned = true
  }
  return hasReturned
}

/** What the tree shows or lists, and no fact that stands accounts for. What is in a directory accounts for it. */
function* valuesWithoutFact(tree: Tree, divergence: Divergence): Generator<[path: string, value: string]> {
  const standing = [...divergence.held()].filter(([, fact]) => !divergence.ended.has(fact))
  const filled = new Set([...tree.keys()].map(parentOf))
  for (const [path, { values }] of tree) {
    const isDisturbed = divergence.isDisturbed(path)
    const mayBeHere = (from: string): boolean =>
      from === path || (isDisturbed && divergence.isDisturbed(from))
    for (const value of values) {
      if (value === DIRECTORY && (isDisturbed || filled.has(path))) continue
      if (!standing.some(([from, fact]) => fact.value === value && mayBeHere(from))) yield [path, value]
    }
  }
}

/** Whether `resurrect` may bring the value of these facts back at this path. */
function isLacked(path: string, facts: Fact[], divergence: Divergence): boolean {
  const { heads, open } = divergence
  const hasFile = ({ holdings }: Version): boolean =>
    [...holdings.values()].flat().some(({ file }) => facts.some((fact) => fact.file === file))
  if (divergence.isDisturbed(path)) return !heads.every(hasFile)
  const effects = open.flatMap((version) => version.effects)
  const isEditedDirectory =
    facts[0].value === DIRECTORY &&
    effects.some(({ placed }) => placed.some((each) => each.path === path && each.origin === 'kept'))
  // A directory that was deleted and made anew lacks the name, whatever the new one has under it.
  const isInDeleted = effects.some(({ removed }) =>
    ancestorsOf(path).some((above) => removed.includes(above)),
  )
  return isEditedDirectory || isInDeleted || heads.some(({ tree }) => !tree.has(path))
}

/** A move outlives a delete that it had not seen. */
function isRescued(fact: Fact, { open }: Divergence): boolean {
  const deleters = open.filter(({ ended }) =>
    [...ended].some(([other, how]) => how === 'deleted' && other.file === fact.file),
  )
  return open.some(
    (mover) =>
      mover.moved.length > 0 &&
      deleters.some((deleter) => areConcurrent(mover, deleter)) &&
      mover.moved.some((other) => other.file === fact.file || other.value === DIRECTORY),
  )
}

/** Only at the top: further down, a directory that one side alone changed is taken as it is. */
function expectNamesKept(tree: Tree, divergence: Divergence): void {
  const { heads, transfers } = divergence
  for (const [path, { values }] of heads.flatMap((head) => [...head.tree])) {
    if (path.includes('/') || tree.has(path) || isDeletedByAll(path, divergence)) continue
    if (transfers.some(({ from, to }) => isWithin(from, path) || isWithin(to, path))) continue
    if (transfers.length > 0 && isCopied(values[0], divergence)) continue
    throw new Violation("a name that some replica has is kept under 'resurrect'", `${path} is gone`)
  }
}

/** Each head deleted what it had under the name, and then took in what another had deleted there. */
function isDeletedByAll(path: string, { heads, ended }: Divergence): boolean {
  return heads.every(({ holdings }) => {
    const facts = holdings.get(path) ?? []
    return facts.length > 0 && facts.every((fact) => ended.has(fact))
  })
}

/** Holds a merge's report against the tree that it made from the `inputs`. */
export function expectReport(
  { conflicts, resurrected, overruled }: MergeResult,
  { top, tree, heads, inputs }: { top: string; tree: Tree; heads: Version[]; inputs: Tree[] },
): void {
  const relative = (path: string): string => path.slice(top.length + 1)
  const returned = resurrected.map(relative)
  for (const path of [...returned, ...overruled.map((move) => relative(move.path))])
    if (!tree.has(path)) throw new Violation('a reported path is there', `${path} is not`)
  // A conflict that a head lists was found by an earlier merge, also if an input had hidden it since.
  expectConflictsReported(
    conflicts.map(({ path }) => relative(path)),
    tree,
    [...inputs, ...heads.map((head) => head.tree)],
  )

  // An input that is a merge itself may have brought a path back before.
  if (heads.length !== 2 || !inputs.every((input) => heads.some((head) => head.tree === input))) return
  const divergence = new Divergence(heads)
  if (overruled.length > 0 && divergence.transfers.length === 0)
    throw new Violation('only a move is overruled', `nothing was moved to ${overruled[0].to}`)
  for (const [path, value] of valuesWithoutFact(tree, divergence)) {
    if (value !== tree.get(path)!.values[0] || divergence.isDisturbed(path)) continue
    if (!returned.some((other) => isWithin(path, other)))
      throw new Violation('a path that comes back is reported', `${path} is not`)
  }
}

function expectConflictsReported(reported: string[], tree: Tree, earlier: Tree[]): void {
  for (const path of reported) {
    if ((tree.get(path)?.values.length ?? 0) > 1) continue
    throw new Violation('a reported conflict is listed', `${path} has ${showItem(tree.get(path))}`)
  }
  const known = earlier.flatMap((input) => [...input.values()]).filter(({ values }) => values.length > 1)
  for (const [path, { values }] of tree) {
    if (values.length < 2 || reported.includes(path)) continue
    if (!known.some((item) => values.every((value) => item.values.includes(value))))
      throw new Violation('a new conflict is reported', `the one at ${path} is not`)
  }
}
