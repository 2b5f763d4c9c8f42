/** What a merge of roots does with keys: opens the united forest with each, and finds what that leaves out. */
import { hasCode, type WnfsError } from '../blocks/errors.ts'
import type { Task } from '../blocks/task.ts'
import type { MergeRules } from '../merge/merge.ts'
import type { MergeReport } from '../merge/report.ts'
import type { Keyring } from '../private/keyring.ts'
import { mayHaveSideWrites, openTree, type PrivateTree } from '../private/tree.ts'
import { strandedPaths, unappliedPaths } from '../private/unapplied.ts'
import { Draft } from '../tree/draft.ts'
import { sortNames } from '../tree/names.ts'
import type { MergeResult } from './api.ts'
import type { Editor } from './editor.ts'
import { type Root, samePrivate } from './root-block.ts'
import type { Snapshot } from './snapshot.ts'

interface PrivateFindings extends Pick<MergeResult, 'unapplied' | 'rejected'> {
  readonly reports: MergeReport[]
}

/** Opening a tree merges it. Only a one-off policy is recorded. */
export async function mergePrivateTrees(
  editor: Editor,
  before: Snapshot,
  others: readonly Root[],
  { task, oneOff, applyDeletes }: MergeRules,
): Promise<PrivateFindings> {
  const { base: united } = editor
  const reports: MergeReport[] = []
  const rejected: WnfsError[] = []
  const unapplied = new Set<string>()
  for (const [path, keyring] of samePrivate(before.root, united.root) ? [] : united.workspace.keyrings) {
    const tree = await openTree(keyring, united.root, {
      path,
      oneOffApply: oneOff ? applyDeletes : undefined,
      task,
    })
    if (!oneOff) united.adopt(tree)
    else if (tree.ref instanceof Draft) editor.replaceTree(path, tree)
    reports.push(tree.report)
    const earlier = await before.privateTree(path)
    // A root may name blocks that never came. Moving to it could hide what this device has.
    const missing = tree.damage.find(({ cid }) => !earlier.damage.some((known) => known.cid?.equals(cid)))
    if (missing) throw missing
    for (const [id, fault] of tree.faults) if (!earlier.faults.has(id)) rejected.push(fault)
    const inputs = others.filter((root) => !samePrivate(root, united.root) && !samePrivate(root, before.root))
    for (const input of [earlier, ...(await treesWithSideWrites(keyring, inputs, path, task))])
      for (const lost of await unappliedPaths(input, tree, path)) unapplied.add(lost)
    for (const late of await strandedPaths(earlier, tree, path, { applyDeletes, task })) unapplied.add(late)
  }
  return { reports, rejected, unapplied: sortNames(unapplied) }
}

async function treesWithSideWrites(
  keyring: Keyring,
  roots: readonly Root[],
  path: string,
  task: Task | undefined,
): Promise<PrivateTree[]> {
  const trees: PrivateTree[] = []
  for (const root of roots) {
    try {
      if (await mayHaveSideWrites(keyring, root)) trees.push(await openTree(keyring, root, { path, task }))
    } catch (error) {
      // A root that is older than the key, or that is not whole by itself, showed this key nothing.
      if (!hasCode(error, 'WRONG_KEY', 'MISSING_BLOCK', 'INVALID_DATA')) throw error
    }
  }
  return trees
}
