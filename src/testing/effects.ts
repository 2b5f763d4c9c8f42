/** Works out what each operation should do, on a plain tree and without the file system. */
import { type Operation, Violation } from './story.ts'
import {
  ancestorsOf,
  DIRECTORY,
  isDirectory,
  isWithin,
  type Item,
  LABEL_PREFIX,
  parentOf,
  pathsWithin,
  type Tree,
} from './tree.ts'

/** How a value came to be at a path. It is `kept` by an edit that was about something else. */
export type Origin = 'written' | 'chosen' | 'moved' | 'copied' | 'kept'

export interface Placement extends Item {
  path: string
  origin: Origin
  /** Where it was moved or copied from. */
  source?: string
  /** A label that this operation sets. */
  label?: string
}

export interface Transfer {
  from: string
  to: string
  isMove: boolean
}

/** What one operation does to a plain tree. */
export interface Effect {
  /** Paths whose values are deleted or replaced. */
  removed: string[]
  /** Paths whose values go elsewhere. */
  vacated: string[]
  placed: Placement[]
  transfer?: Transfer
  /** New nodes that may be the very same as others, so that no merge can tell which is which. */
  lookalikes?: Placement[]
}

/** In public a copy is the same node as its original, and within one second so are directories with equal contents. */
export function withLookalikes(effect: Effect, isSameSecond: boolean): Effect {
  const isUnique = effect.placed.some(({ origin, values }) => origin === 'written' && values[0] !== DIRECTORY)
  const mayBeEqual = ({ origin }: Placement): boolean =>
    origin === 'copied' || (isSameSecond && origin === 'written' && !isUnique)
  return { ...effect, lookalikes: effect.placed.filter(mayBeEqual) }
}

export function applyEffect(tree: Tree, { removed, vacated, placed }: Effect): Tree {
  const result = new Map(tree)
  for (const path of [...removed, ...vacated]) result.delete(path)
  for (const { path, values, labels } of placed) result.set(path, { values, labels })
  return result
}

/** The nearest operation that is valid on this tree, if there is one. A valid one stays as it is. */
export function fit(tree: Tree, operation: Operation): Operation | undefined {
  const paths = [...tree.keys()].sort()
  // Nothing can be put below a file, so the file itself is taken.
  const reachable = (path: string): string =>
    ancestorsOf(path).find((ancestor) => tree.has(ancestor) && !isDirectory(tree, ancestor)) ?? path
  switch (operation.type) {
    case 'write': {
      let path = reachable(operation.path)
      while (isDirectory(tree, path)) path += '/a'
      return { ...operation, path }
    }
    case 'mkdir':
      return tree.has(reachable(operation.path)) ? undefined : operation
    case 'mv':
    case 'cp': {
      const to = reachable(operation.to)
      const apart = paths.filter((path) => !isWithin(path, to) && !isWithin(to, path))
      const from = pick(apart, operation.from)
      return from === undefined ? undefined : { ...operation, from, to }
    }
    default: {
      const isTarget = (path: string): boolean =>
        operation.type !== 'resolve' || tree.get(path)!.values.length > 1
      const path = pick(paths.filter(isTarget), operation.path)
      return path === undefined ? undefined : { ...operation, path }
    }
  }
}

function pick(candidates: string[], wanted: string): string | undefined {
  if (candidates.includes(wanted)) return wanted
  const spread = new TextEncoder().encode(wanted).reduce((sum, byte) => (sum * 31 + byte) % 1009, 0)
  return candidates[spread % candidates.length]
}

export function effectOf(
  tree: Tree,
  operation: Exclude<Operation, { type: 'resolve' }>,
  content: string,
): Effect {
  switch (operation.type) {
    case 'write':
    case 'mkdir': {
      const { path } = operation
      const values = [operation.type === 'write' ? content : DIRECTORY]
      const labels = tree.get(path)?.labels ?? []
      return {
        removed: pathsWithin(tree, path),
        vacated: [],
        placed: [...parentsFor(tree, path), { path, values, labels, origin: 'written' }],
      }
    }
    case 'rm':
      return {
        removed: pathsWithin(tree, operation.path),
        vacated: [],
        placed: parentsFor(tree, operation.path),
      }
    case 'setMetadata': {
      const { path } = operation
      const { values, labels = [] } = tree.get(path)!
      const label = LABEL_PREFIX + content
      const placement: Placement = { path, values, labels: [...labels, label], origin: 'kept', label }
      return { removed: [], vacated: [], placed: [...parentsFor(tree, path), placement] }
    }
    default: {
      const { from, to } = operation
      const isMove = operation.type === 'mv'
      const sources = pathsWithin(tree, from)
      const arrivals = sources.map((source): Placement => ({
        ...tree.get(source)!,
        path: to + source.slice(from.length),
        origin: isMove ? 'moved' : 'copied',
        source,
      }))
      return {
        removed: pathsWithin(tree, to),
        vacated: isMove ? sources : [],
        placed: [...(isMove ? parentsFor(tree, from) : []), ...parentsFor(tree, to), ...arrivals],
        transfer: { from, to, isMove },
      }
    }
  }
}

/** The conflict at `path` is settled with `value`. */
export function choiceEffect(tree: Tree, path: string, value: string): Effect {
  return {
    removed: value === DIRECTORY ? [path] : pathsWithin(tree, path),
    vacated: [],
    placed: [...parentsFor(tree, path), { path, values: [value], labels: undefined, origin: 'chosen' }],
  }
}

/** The conflict at `path` is settled by keeping all. The new names are the product's to make, and are in `outcome`. */
export function keepBothEffect(tree: Tree, path: string, outcome: Tree): Effect {
  const [shown, ...others] = tree.get(path)!.values
  const effect = choiceEffect(tree, path, shown)
  const taken = new Set(tree.keys())
  for (const value of others) {
    const homes = [...outcome.keys()].filter(
      (other) =>
        other !== path && parentOf(other) === parentOf(path) && outcome.get(other)!.values[0] === value,
    )
    const home = homes.find((other) => !taken.has(other))
    if (homes.length === 0) {
      throw new Violation('keeping both gives each version a name', `${value} of ${path} has none`)
    }
    if (home === undefined) continue
    effect.placed.push({ path: home, values: [value], labels: undefined, origin: 'copied', source: path })
  }
  return effect
}

/** Directories above a change are made if they are missing, and edited if they are not. */
function parentsFor(tree: Tree, path: string): Placement[] {
  return ancestorsOf(path).map((ancestor) => {
    const item = tree.get(ancestor)
    return item
      ? { ...item, path: ancestor, origin: 'kept' }
      : { values: [DIRECTORY], labels: [], path: ancestor, origin: 'written' }
  })
}
