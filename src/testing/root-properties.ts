/** What must hold between whole roots: the laws of merging, comparing and diffing. */
import type { CID } from 'multiformats/cid'
import { type Blockstore, type Change, compare, diff, merge, type Order } from '../index.ts'
import { newestOf, pastOf, type Version } from './model.ts'
import { type Section, Violation } from './story.ts'
import { expectTree, isDirectory, parentOf, pathsWithin, type Tree } from './tree.ts'

/** A root, with what the model knows of it and what a reader saw in it. */
export interface State {
  root: CID
  heads: Version[]
  tree: Tree
  compact: boolean
}

export interface World {
  blockstore: Blockstore
  section: Section
  /** Public histories are played without it. */
  key: string | undefined
  /** For each CID that `/public` has had, the version that it is or the versions that it merges. */
  tops: Map<string, Version[]>
}

export function expectSameRoot(property: string, actual: CID, expected: CID): void {
  if (actual.equals(expected)) return
  throw new Violation(property, `one root is ${String(actual)} and the other ${String(expected)}`)
}

/** Returns the merge of all the roots. */
export async function expectMergeLaws({ blockstore }: World, roots: CID[]): Promise<CID> {
  const join = async (...inputs: CID[]): Promise<CID> => (await merge(blockstore, inputs)).root
  const [first, ...rest] = roots
  const all = await join(...roots)
  expectSameRoot('merging is commutative', await join(...roots.toReversed()), all)
  expectSameRoot('merging is idempotent', await join(all, first, all), all)
  if (rest.length > 1) {
    expectSameRoot('merging is associative', await join(first, await join(...rest)), all)
    const overlapping = await join(await join(...roots.slice(0, -1)), await join(first, rest.at(-1)!))
    expectSameRoot('merging is associative', overlapping, all)
  }
  return all
}

/** The comparator against brute force: whole sets of ancestors. */
export async function expectComparison(world: World, local: State, remote: State): Promise<void> {
  const [ours, theirs] = [pastOf(local.heads), pastOf(remote.heads)]
  const common = [...ours].filter((version) => theirs.has(version))
  const [hasTheirs, hasOurs] = [common.length === theirs.size, common.length === ours.size]
  const expected = orderOf(hasTheirs, hasOurs)
  const ofRoot = orderOf(
    hasTheirs && local.compact >= remote.compact,
    hasOurs && remote.compact >= local.compact,
  )

  const property = 'the comparator agrees with brute-force ancestry'
  const { order, sections } = await compare(world.blockstore, local.root, remote.root)
  for (const [name, found] of [
    ['the root', order],
    ...Object.entries(sections).map(([key, value]) => [key, value.order]),
  ]) {
    const wanted = name === 'the root' ? ofRoot : name === world.section ? expected : 'InSync'
    if (found !== wanted) throw new Violation(property, `it calls ${name} ${found} instead of ${wanted}`)
  }
  if (expected !== 'DivergedAt') return

  const { at, bases = [] } = sections[world.section]
  const best = newestOf(common)
  // Private versions are known to the comparator by their log entries, which a user never sees.
  const named = world.section === 'public' ? bases.flatMap((cid) => world.tops.get(String(cid)) ?? []) : best
  const areBest =
    best.every((version) => named.includes(version)) && named.every((version) => common.includes(version))
  const isSole = best.length > 1 || bases.length === 1
  if (!areBest || !isSole || !bases.at(-1)?.equals(at)) {
    throw new Violation(
      property,
      `its ${bases.length} bases do not stand for the ${best.length} best common ancestors`,
    )
  }
}

function orderOf(hasTheirs: boolean, hasOurs: boolean): Order {
  return hasTheirs ? (hasOurs ? 'InSync' : 'Ahead') : hasOurs ? 'Behind' : 'DivergedAt'
}

export async function expectDiff({ blockstore, section, key }: World, from: State, to: State): Promise<void> {
  const property = 'applying a diff gives its target'
  const relative = (path: string): string => path.slice(section.length + 2)
  const changes: Change[] = []
  for await (const change of diff(blockstore, from.root, to.root, { key })) changes.push(change)

  const [source, target] = [shownIn(from.tree), shownIn(to.tree)]
  const tree = new Map(source)
  const moves = changes.filter(({ type }) => type === 'moved')
  for (const move of moves) for (const path of pathsWithin(source, relative(move.from!))) tree.delete(path)
  for (const change of changes) {
    const path = relative(change.path)
    const refuse = (reason: string): never => {
      throw new Violation(property, `${path} is ${change.type} although ${reason}`)
    }
    if (change.type === 'modified' || change.type === 'removed') {
      if (!tree.has(path)) refuse('it is not there')
    } else if (tree.has(path) || !isDirectory(tree, parentOf(path))) {
      refuse('it is there already, or has no parent')
    }
    if (change.type === 'removed') {
      if (pathsWithin(tree, path).length > 1) refuse('it is not empty')
      tree.delete(path)
    } else if (change.type === 'moved') {
      const old = relative(change.from!)
      for (const each of pathsWithin(source, old)) tree.set(path + each.slice(old.length), source.get(each)!)
    } else {
      const item = target.get(path) ?? refuse('the target lacks it')
      if (item.id !== undefined && item.id === tree.get(path)?.id) refuse('it is the same node')
      tree.set(path, item)
    }
  }
  expectTree(property, tree, target)
}

/** A diff tells of what paths show, and not of conflicts. */
function shownIn(tree: Tree): Tree {
  return new Map([...tree].map(([path, { values, id }]) => [path, { values: [values[0]], labels: [], id }]))
}
