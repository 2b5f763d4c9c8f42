/** `diff`: lists what changed from one root to another. */
import { diff } from '../../root/diff.ts'
import { changeLines, type ShownChange, withPatch } from '../changes.ts'
import type { Context } from '../context.ts'
import { openAt, readableBlocks } from '../open.ts'
import { openRoots } from '../roots.ts'

export async function diffRoots(context: Context, ...names: string[]): Promise<void> {
  const { output, options } = context
  const [from, to] = await openRoots(context, names)
  const blockstore = await readableBlocks(context, [from, to])
  const before = await openAt(context, { root: from.root, blockstore })
  const after = await openAt(context, { root: to.root, blockstore })
  const key = before.key && after.key

  let hasHiddenChanges = false
  async function* changes(): AsyncIterable<ShownChange> {
    for await (const change of diff(blockstore, from.root, to.root, {
      key,
      signal: context.process.signal,
    })) {
      hasHiddenChanges ||= !key && change.path === '/private'
      yield options.patch ? await withPatch(change, before, after) : change
    }
  }
  await output.list(changes(), (change) => changeLines(output, change))
  if (hasHiddenChanges)
    output.note('To see what changed in /private, give its key with --key-file or WNFS_KEY.')
}
