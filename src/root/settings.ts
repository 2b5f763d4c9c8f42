/** Switching a root's settings on. */
import { quote, WnfsError } from '../blocks/errors.ts'
import { Draft } from '../tree/draft.ts'
import type { Settings } from './api.ts'
import { commit, finishRoot } from './commit.ts'
import { Editor } from './editor.ts'
import { checkPolicy } from './merge.ts'
import { PRIVATE, PUBLIC } from './paths.ts'
import type { Snapshot } from './snapshot.ts'

/** Callers without types may give anything, and a setting that is on cannot be taken back. */
export function checkSettings({ deletes, compact }: Settings): void {
  checkPolicy(deletes)
  if (compact !== undefined && typeof compact !== 'boolean')
    throw new WnfsError('INVALID_ARGUMENT', `compact is true or false, not ${quote(String(compact))}`)
}

export async function switchOn(start: Snapshot, wanted: Settings, now: () => number): Promise<Snapshot> {
  const { workspace, root } = start
  const { deletes, pretty } = wanted
  if (
    (root.applyDeletes && deletes === 'resurrect') ||
    (root.pretty && pretty === false) ||
    (root.compact && wanted.compact === false)
  ) {
    throw new WnfsError('INVALID_ARGUMENT', 'A setting that is on is never switched off')
  }
  const applyDeletes = root.applyDeletes || deletes === 'apply'
  const compact = root.compact || wanted.compact === true
  const hasNewPolicy = applyDeletes !== root.applyDeletes
  const tops = hasNewPolicy && workspace.keyrings.get(PRIVATE)?.memos ? [PUBLIC, PRIVATE] : [PUBLIC]
  const base = hasNewPolicy || compact !== root.compact ? await withMergesKept(start, tops, now) : start
  return base.movedTo(
    await finishRoot(workspace, { ...base.root, applyDeletes, compact }, [base.root], pretty),
  )
}

/** Merges made so far get an ordinary version on top, or a new setting would redo them. */
async function withMergesKept(base: Snapshot, tops: readonly string[], now: () => number): Promise<Snapshot> {
  const editor = new Editor(base, now)
  for (const top of tops) {
    const { section, ref } = await base.tree(top)
    if (ref instanceof Draft || (await ref.lineage()).pure)
      editor.replaceTree(top, { section, ref: new Draft(await ref.load(), [ref]) })
  }
  return commit(editor)
}
