/** Switching a root's settings on. */
import { WnfsError } from '../blocks/errors.ts'
import { Draft } from '../tree/draft.ts'
import type { Settings } from './api.ts'
import { commit, finishRoot } from './commit.ts'
import { Editor } from './editor.ts'
import { PRIVATE, PUBLIC } from './paths.ts'
import type { Snapshot } from './snapshot.ts'

export async function switchOn(
  start: Snapshot,
  { deletes, pretty }: Settings,
  now: () => number,
): Promise<Snapshot> {
  const { workspace, root } = start
  if ((root.applyDeletes && deletes === 'resurrect') || (root.pretty && pretty === false)) {
    throw new WnfsError('INVALID_ARGUMENT', 'A setting that is on is never switched off')
  }
  const applyDeletes = root.applyDeletes || deletes === 'apply'
  const base = applyDeletes === root.applyDeletes ? start : await withMergesKept(start, now)
  return base.movedTo(await finishRoot(workspace, { ...base.root, applyDeletes }, [base.root], pretty))
}

/** Merges made so far get an ordinary version on top, or a new delete policy would redo them. */
async function withMergesKept(base: Snapshot, now: () => number): Promise<Snapshot> {
  const editor = new Editor(base, now)
  for (const top of base.workspace.keyrings.get(PRIVATE)?.memos ? [PUBLIC, PRIVATE] : [PUBLIC]) {
    const { section, ref } = await base.tree(top)
    if (ref instanceof Draft || (await ref.lineage()).pure)
      editor.replaceTree(top, { section, ref: new Draft(await ref.load(), [ref]) })
  }
  return commit(editor)
}
