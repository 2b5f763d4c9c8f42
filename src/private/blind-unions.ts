/**
 * A holder whose key is later than a fork cannot tell what was deleted since, and records the union of both branches.
 * A key that does reach their base takes out again what only that union brought back.
 */
import { commonPast, hasId } from '../history/graph.ts'
import type { NodeRef } from '../tree/node.ts'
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
    const truth = await finder.mergeBelowTop([before, ...parents], path)
    corrected = await withoutStale(finder, corrected, truth, parents)
  }
  return corrected
}

/** Drops each entry that is just as one of the branches had it, and that their true merge lacks. */
async function withoutStale(
  finder: TipFinder,
  ref: NodeRef,
  truth: NodeRef,
  branches: readonly NodeRef[],
): Promise<NodeRef> {
  if (ref.id === truth.id || branches.length === 0) return ref
  const [node, right, ...sides] = await Promise.all([ref, truth, ...branches].map((each) => each.load()))
  const changed = new Map<string, NodeRef | undefined>()
  for (const [name, entry] of node.entries) {
    const [kept, offered] = [right.entries.get(name), sides.flatMap(({ entries }) => entries.get(name) ?? [])]
    const corrected = kept
      ? await withoutStale(finder, entry, kept, offered)
      : hasId(offered, entry)
        ? undefined
        : entry
    if (corrected !== entry) changed.set(name, corrected)
  }
  if (changed.size === 0) return ref
  return finder.section.derive(ref, node, (draft) => {
    for (const [name, entry] of changed) draft.setEntry(name, entry)
  })
}
