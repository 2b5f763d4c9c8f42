/** The holders' writes that a merge leaves out: those that it takes from view, and those that arrive too late. */
import { commonPast, descendsFrom, distinct, hasId } from '../history/graph.ts'
import type { MergeRules } from '../merge/merge.ts'
import { storedVersions } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import { descend } from '../tree/walk.ts'
import { changesBetween } from './changes.ts'
import { strandedWrite } from './stranded.ts'
import { TipFinder } from './tips.ts'
import type { PrivateTree } from './tree.ts'

/** The paths that those writes changed, as they were in the earlier tree. `top` is where both are shown. */
export async function unappliedPaths(
  earlier: PrivateTree,
  later: PrivateTree,
  top: string,
): Promise<string[]> {
  const stillShown = later.takenIn.flatMap(({ tips }) => tips)
  const paths: string[] = []
  for (const { path, tips, before, after } of earlier.takenIn) {
    if (tips.every((tip) => hasId(stillShown, tip))) continue
    const versions = await versionsSince(earlier.ref, later.ref, namesBelow(top, path))
    if (await areAllIn(tips, versions)) continue
    for await (const names of changesBetween(before, after, []))
      if (!(await wasApplied(names, after, versions))) paths.push([path, ...names].join('/'))
  }
  return paths
}

/** The paths of writes that the later tree is the first to hear of, and whose folders it has given other keys. */
export async function strandedPaths(
  earlier: PrivateTree,
  later: PrivateTree,
  top: string,
  rules: MergeRules,
): Promise<string[]> {
  const known = [...earlier.stranded, ...earlier.takenIn.flatMap(({ tips }) => tips)]
  const finder = new TipFinder(later.section, rules, false)
  const paths: string[] = []
  for (const write of later.stranded.filter((each) => !hasId(known, each))) {
    const found = await strandedWrite(finder, later.ref, top, write)
    for await (const names of changesBetween(found?.before, found?.after, []))
      paths.push([found!.path, ...names].join('/'))
  }
  return paths
}

function namesBelow(directory: string, path: string): string[] {
  return path.slice(directory.length).split('/').slice(1)
}

/** What the later tree has at a path, and all that it has had there which the earlier one did not know of. */
async function versionsSince(earlier: NodeRef, later: NodeRef, names: readonly string[]): Promise<NodeRef[]> {
  let known: NodeRef | undefined = earlier
  let versions = [later]
  for (const name of names) {
    const directories = new Map(versions.map((version) => [version.id, version]))
    for (const version of known ? versions : [])
      for (const own of (await commonPast(version, known!)).sides[0].own) directories.set(own.id, own)
    const entries = await Promise.all(
      [...directories.values()].map((directory) => descend(directory, [name])),
    )
    versions = distinct(entries.filter((entry) => entry !== undefined))
    known = known && (await descend(known, [name]))
  }
  return versions
}

async function wasApplied(
  names: readonly string[],
  written: NodeRef,
  versions: readonly NodeRef[],
): Promise<boolean> {
  const node = await descend(written, names)
  const entries = await Promise.all(versions.map((version) => descend(version, names)))
  if (!node) return entries.includes(undefined)
  return areAllIn(
    storedVersions(node),
    entries.filter((entry) => entry !== undefined),
  )
}

async function areAllIn(wanted: readonly NodeRef[], versions: readonly NodeRef[]): Promise<boolean> {
  for (const ancestor of wanted) {
    let isIn = false
    for (const version of versions) isIn ||= await descendsFrom(version, ancestor)
    if (!isIn) return false
  }
  return true
}
