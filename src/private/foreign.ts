/**
 * Restores what other software loses when it writes. rs-wnfs drops listed conflicts, and where a node has forked it
 * follows one branch, whichever its directory listed. A merge would take both for decisions, so this comes before it.
 */
import { toBinary } from '../blocks/bytes.ts'
import { breathe } from '../blocks/task.ts'
import { ancestry, distinct } from '../history/graph.ts'
import { listUnshared } from '../tree/entries.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'
import { checkDepth, depthOf } from '../tree/walk.ts'
import { isExternal, type PrivateContent } from './content.ts'
import { trackOf } from './keys/header.ts'
import type { Revision } from './revision.ts'
import { isDamage } from '../blocks/faults.ts'
import type { TipFinder } from './tips.ts'

/** The revision itself if this library wrote it, or if nothing was lost. */
export async function mendForeign(finder: TipFinder, revision: Revision, path: string): Promise<NodeRef> {
  if (!(await isForeign(revision))) return revision
  checkDepth(depthOf(path), path)
  const node = await revision.load()
  const earlier = await Promise.all((await overwrittenBy(revision)).map((older) => older.load()))
  const conflicts = distinct([node, ...earlier].flatMap((version) => version.conflicts))
  const changed = new Map<string, NodeRef>()
  const [own, ...before] = await listUnshared([node, ...earlier].map(({ entries }) => entries))
  for (const [name, entry] of own) {
    const listedBefore = distinct(before.flatMap((entries) => entries.get(name) ?? []))
    const mended = await mendEntry(finder, entry, listedBefore, `${path}/${name}`)
    if (mended !== entry) changed.set(name, mended)
  }
  if (changed.size === 0 && conflicts.length === node.conflicts.length) return revision
  return finder.section.derive(revision, node, (draft) => {
    draft.conflicts = conflicts
    for (const [name, entry] of changed) draft.setEntry(name, entry)
  })
}

async function mendEntry(
  finder: TipFinder,
  entry: Revision,
  listedBefore: readonly Revision[],
  path: string,
): Promise<NodeRef> {
  if (listedBefore.every(({ id }) => id === entry.id)) return entry
  try {
    const versions = [await mendForeign(finder, entry, path)]
    for (const branch of await branchesLeft(entry, listedBefore))
      versions.push(await mendForeign(finder, branch.placed(entry.placement), path))
    return await finder.mergeBelowTop(versions, path)
  } catch (error) {
    // What is wrong here shows when it is read, and must not keep the rest from opening.
    if (!isDamage(error)) throw error
    finder.giveUp(error, entry, path)
    return entry
  }
}

/** The revisions on the entry's track that it does not descend from. */
async function branchesLeft(entry: Revision, candidates: readonly Revision[]): Promise<Revision[]> {
  const track = trackOf(await entry.header())
  const left = new Map<string, Revision>()
  for (const candidate of candidates)
    if (trackOf(await candidate.header()) === track) left.set(candidate.id, candidate)
  for await (const { id } of ancestry([entry])) {
    left.delete(id)
    if (left.size === 0) break
  }
  return [...left.values()]
}

/** Its ancestors back to the last ones that this library wrote. New content for a file is a decision, and ends that. */
async function overwrittenBy(revision: Revision): Promise<Revision[]> {
  const content = contentKey(await revision.load())
  const work = new Map([[revision.id, revision]])
  for (const later of work.values()) {
    for (const parent of (await isForeign(later)) ? await later.parentsHere() : [])
      if (!work.has(parent.id) && contentKey(await parent.load()) === content) work.set(parent.id, parent)
    await breathe()
  }
  return [...work.values()].slice(1)
}

async function isForeign(revision: Revision): Promise<boolean> {
  return (await revision.load()).block.memo === undefined
}

/** Equal for directories, and for files whose content was not written anew. */
function contentKey(node: TreeNode): string | undefined {
  const content = node.content as PrivateContent | undefined
  return content && isExternal(content) ? toBinary(content.key) : content?.fingerprint
}
