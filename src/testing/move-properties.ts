/** Where one replica moved things and the other did not, the model knows the very path of each write. */
import type { Effect } from './effects.ts'
import { type Divergence, pathsOf, type Version } from './model.ts'
import { Violation } from './story.ts'
import { ancestorsOf, DIRECTORY, isDirectory, isWithin, type Tree } from './tree.ts'

export function expectMovesFollowed(tree: Tree, { heads, bases, transfers }: Divergence): void {
  if (heads.length !== 2 || bases.length !== 1 || !transfers.every(({ isMove }) => isMove)) return
  const [base] = bases
  for (const [mover, other] of [heads, heads.toReversed()]) {
    const [moves, edits] = [since(base, mover), since(base, other)]
    const isOneLine = moves.every((version, index) => version.past.size === base.past.size + index + 1)
    if (!isOneLine || edits.some(({ moved }) => moved.length > 0)) continue
    const effects = moves.flatMap((version) => version.effects)
    if (effects.some((effect) => mayReplaceItsCopy(effect, mover, base) || isCopiedBack(effect, effects)))
      continue
    for (const [path, facts] of other.holdings) {
      const wanted = destinationOf(path, base.tree, other.tree, effects)
      for (const { value, version, origin } of wanted ? facts : []) {
        if (origin !== 'written' || value === DIRECTORY || base.past.has(version)) continue
        if (tree.get(wanted!)?.values.includes(value)) continue
        const evidence = `${value} is at ${pathsOf(tree, value).join(' and ')} and not at ${wanted}`
        throw new Violation('a write goes where its file or directory was moved', evidence)
      }
    }
  }
}

/** A copy shares its original's past, so moving one to where the other is or was reads as an edit there. */
function mayReplaceItsCopy({ transfer, removed }: Effect, { past }: Version, base: Version): boolean {
  const makesCopy = ({ effects }: Version): boolean => effects.some(({ lookalikes }) => lookalikes?.length)
  return (
    transfer !== undefined && (removed.length > 0 || base.tree.has(transfer.to)) && [...past].some(makesCopy)
  )
}

/** The same goes for a copy to where its original was moved from. */
function isCopiedBack({ transfer: copy }: Effect, effects: Effect[]): boolean {
  if (!copy || copy.isMove) return false
  return effects.some(
    ({ transfer }) => transfer && (isWithin(copy.to, transfer.from) || isWithin(transfer.from, copy.to)),
  )
}

/** Oldest first. */
function since(base: Version, head: Version): Version[] {
  return [...head.past].filter((version) => !base.past.has(version)).sort((a, b) => a.past.size - b.past.size)
}

/** A path goes with the nearest thing at or above it that the base had and the mover still has. */
function destinationOf(path: string, base: Tree, ours: Tree, effects: Effect[]): string | undefined {
  const shared: string[] = []
  for (const above of [...ancestorsOf(path), path]) {
    if ([base, ours].some((tree) => isDirectory(tree, above) && tree.get(above)!.values.length > 1))
      return undefined
    if (!base.has(above) || isDirectory(base, above) !== isDirectory(ours, above)) break
    if (isAmbiguous(above, base)) return undefined
    shared.unshift(above)
  }
  for (const above of shared) {
    const moved = effects.reduce<string | undefined>((at, effect) => at && pathAfter(effect, at), above)
    if (moved) return moved + path.slice(above.length)
  }
  return path
}

/** Which of two equal nodes was moved, no merge can tell. */
function isAmbiguous(path: string, tree: Tree): boolean {
  const { values, id } = tree.get(path)!
  const isEqual = ([other, item]: [string, { values: string[]; id?: string }]): boolean =>
    other !== path &&
    (item.id === id || item.values.some((value) => value !== DIRECTORY && values.includes(value)))
  return [...tree].some(isEqual)
}

/** Nothing if the effect deletes what is there, or puts something else in its place. */
function pathAfter({ transfer, removed, placed }: Effect, path: string): string | undefined {
  if (transfer?.isMove && isWithin(path, transfer.from)) return transfer.to + path.slice(transfer.from.length)
  const isEdited = placed.some((placement) => placement.path === path && placement.source === undefined)
  return removed.includes(path) && !isEdited ? undefined : path
}
