/** Overriding other replicas without erasing their history. */
import { WnfsError } from '../blocks/errors.ts'
import { Task } from '../blocks/task.ts'
import { headsOf, independent } from '../history/graph.ts'
import { Draft } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import { commit, finishRoot } from './commit.ts'
import { compareRoots } from './compare.ts'
import { Editor } from './editor.ts'
import { mergeAroundPublic } from './merge.ts'
import { mirror } from './operations.ts'
import { find, parsePath, PRIVATE } from './paths.ts'
import type { Root } from './root-block.ts'
import type { Snapshot } from './snapshot.ts'

/**
 * An ordinary version that keeps the local content and links to the heads it overrides, so their
 * replicas fast-forward to it and no history is erased.
 */
export async function forceOver(
  base: Snapshot,
  roots: readonly Root[],
  now: () => number,
): Promise<Snapshot> {
  const { workspace } = base
  const { blocks, publicSection, keyrings } = workspace
  const task = new Task()
  const canWritePrivate = keyrings.get(PRIVATE)?.memos !== undefined
  const overridden: Root[] = []
  for (const root of roots) {
    const { order, sections } = await compareRoots(blocks, base.root, root, task)
    if (order === 'InSync' || order === 'Ahead') continue
    if (!canWritePrivate && sections.private.order !== 'InSync' && sections.private.order !== 'Ahead') {
      throw new WnfsError('KEY_REQUIRED', 'Forcing over private changes needs the key that writes them', {
        path: PRIVATE,
      })
    }
    overridden.push(root)
  }
  if (overridden.length === 0) return base

  const ours = publicSection.ref(base.root.public)
  const theirs = await headsOf<NodeRef>(...overridden.map((root) => publicSection.ref(root.public)))
  const others = (await independent([ours, ...theirs], task)).filter(({ id }) => id !== ours.id)
  const forced = new Draft(await ours.load(), [ours, ...others])
  forced.marks = { forced: true, time: now() }
  const all = [base.root, ...overridden]
  const around = await mergeAroundPublic(workspace, all, task)
  const fields = { ...around, public: (await workspace.sectionFor(around).seal(forced)).id }
  const united = base.movedTo(await finishRoot(workspace, fields, all))
  if (!canWritePrivate) return united

  const editor = new Editor(united, now)
  const merged = await find(editor, parsePath(PRIVATE))
  const local = await base.tree(PRIVATE)
  const kept = await mirror(
    { into: merged.section, from: local.section, task },
    merged.ref,
    local.ref,
    PRIVATE,
  )
  const top = Draft.editing(kept, await kept.load())
  // The local side first, so that the default history follows it.
  editor.put(merged, Object.assign(top, { parents: [local.ref, merged.ref], marks: { forced: true } }))
  return commit(editor, task)
}
