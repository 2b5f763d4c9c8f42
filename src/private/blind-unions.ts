/**
 * A holder whose key is later than a fork cannot tell what was deleted or moved since, and records the union of both
 * branches. A key that does reach their base adds what should have followed a move, and takes out what came back.
 */
import { commonPast, hasId } from '../history/graph.ts'
import { listUnshared } from '../tree/entries.ts'
import type { NodeRef } from '../tree/node.ts'
import { descend } from '../tree/walk.ts'
import { changesBetween } from './changes.ts'
import type { TipFinder } from './tips.ts'

/** `after` is the merge of `before` with holders' writes. */
export async function withoutBlindUnions(
  finder: TipFinder,
  before: NodeRef,
  after: NodeRef,
  path: string,
): Promise<NodeRef> {
  let corrected = after
  for (const version of (await commonPast(after, before)).sides[0].own) {
    const { parents, pure } = await version.lineage()
    if (pure || parents.length < 2 || !(await version.load()).marks.derived) continue
    corrected = await withWhatItMissed(finder, corrected, version, path)
    const truth = await finder.mergeBelowTop([before, ...parents], path)
    corrected = await withoutStale(finder, corrected, truth, parents)
  }
  return corrected
}

/** The true merge of its branches counts as an edit of the union, if that lacks any of it. */
async function withWhatItMissed(
  finder: TipFinder,
  ref: NodeRef,
  union: NodeRef,
  path: string,
): Promise<NodeRef> {
  const truth = await finder.mergeBelowTop((await union.lineage()).parents, path)
  for await (const names of changesBetween(union, truth, []))
    if (await descend(truth, names))
      return finder.mergeBelowTop([ref, finder.section.derive(union, await truth.load(), () => {})], path)
  return ref
}

/** Drops each entry that is just as one of the branches had it, and that their true merge lacks. */
async function withoutStale(
  finder: TipFinder,
  ref: NodeRef,
  truth: NodeRef,
  branches: readonly NodeRef[],
): Promise<NodeRef> {
  if (ref.id === truth.id || branches.length === 0) return ref
  const nodes = await Promise.all([ref, truth, ...branches].map((each) => each.load()))
  const [own, right, ...sides] = await listUnshared(nodes.map(({ entries }) => entries))
  const changed = new Map<string, NodeRef | undefined>()
  for (const [name, entry] of own) {
    const [kept, offered] = [right.get(name), sides.flatMap((entries) => entries.get(name) ?? [])]
    const corrected = kept
      ? await withoutStale(finder, entry, kept, offered)
      : hasId(offered, entry)
        ? undefined
        : entry
    if (corrected !== entry) changed.set(name, corrected)
  }
  if (changed.size === 0) return ref
  return finder.section.derive(ref, nodes[0], (draft) => {
    for (const [name, entry] of changed) draft.setEntry(name, entry)
  })
}
