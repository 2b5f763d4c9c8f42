/** Many writes as one version, and what happens when another writer comes first. */
import { WnfsError } from '../blocks/errors.ts'
import { breathe, checkSignal, type Task } from '../blocks/task.ts'
import type { Writer } from './api.ts'
import { commit } from '../root/commit.ts'
import { Editor } from '../root/editor.ts'
import { mergeInto } from '../root/merge.ts'
import { follow, parsePath } from '../root/paths.ts'
import { Queue } from './queue.ts'
import type { Snapshot } from '../root/snapshot.ts'
import { isEmpty } from '../tree/entries.ts'
import { TreeWriter } from './writer.ts'

/** Runs a caller's function against an editor, and returns once all that it started has been applied. */
export async function runTransaction<T>(
  editor: Editor,
  body: (tx: Writer) => T | Promise<T>,
  task: Task,
): Promise<T> {
  const queue = new Queue()
  let isOpen = true
  let isAbandoned = false
  /** Failures of writes that the function did not wait for, and so cannot have dealt with. */
  const unseen: unknown[] = []
  const ended = (): Promise<never> => Promise.reject(new WnfsError('CLOSED', 'This transaction has ended'))

  const tx = new TreeWriter({
    read: (read) => (!isOpen ? ended() : queue.isCallingOut ? read(editor) : queue.run(() => read(editor))),
    write({ apply, callsOut }) {
      if (!isOpen) return ended()
      return queue.run(async () => {
        if (isAbandoned) return
        try {
          checkSignal(task.signal)
          await (callsOut ? queue.callOut(() => apply(editor)) : apply(editor))
          task.step()
        } catch (error) {
          if (!isOpen) unseen.push(error)
          throw error
        }
        const pause = breathe()
        if (pause) await pause
      })
    },
  })

  let result: T
  try {
    result = await body(tx)
  } catch (error) {
    isAbandoned = true
    throw error
  } finally {
    isOpen = false
    await queue.run(async () => {})
  }
  if (unseen.length > 0) throw unseen[0]
  return result
}

/**
 * The caller's function runs once, so a transaction that another writer overtook is merged with
 * their version. On one store a delete is a delete, whatever the policy: what the merge brings
 * back unchanged from the transaction's start is removed again.
 */
export async function rebase(start: Snapshot, outcome: Snapshot, theirs: Snapshot): Promise<Snapshot> {
  const { next, result } = await mergeInto(theirs, [outcome.root], {})
  const editor = new Editor(next, () => undefined)
  for (const path of result.resurrected.toReversed().map(parsePath)) {
    const [before, ...sides] = await Promise.all(
      [start, outcome, theirs].map(async (trees) => (await follow(trees, path)).found),
    )
    const trail = await follow(editor, path)
    if (!before || !trail.found || sides.every(Boolean)) continue
    const { kind, entries } = trail.found.node
    const kept = sides.find(Boolean)
    if (kind === 'directory' ? await isEmpty(entries) : kept?.ref.id === before.ref.id)
      editor.put(trail, undefined)
  }
  return commit(editor)
}
