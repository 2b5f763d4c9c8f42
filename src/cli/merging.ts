/** What the commands that merge have in common: taking roots in, and reporting what was found. */
import { Blocks } from '../blocks/blocks.ts'
import { toLink } from '../blocks/link.ts'
import type { Conflict, MergeResult, Resolver } from '../root/api.ts'
import { readCar, writeCar } from '../root/archive.ts'
import { checkComplete } from '../root/reach.ts'
import { resolvers } from '../root/resolvers.ts'
import { leavesContentAtRemote } from '../sync/replica/remote-record.ts'
import type { Context } from './context.ts'
import type { Output } from './output.ts'
import type { OpenRoot } from './roots.ts'
import { useStore } from './store.ts'
import { showName, showTime } from './text.ts'

const KINDS: Record<Conflict['kind'], string> = {
  content: 'the contents differ',
  type: 'a directory and a file',
  unrelated: 'created apart, so each tree stays under its own key',
}

export function chosenResolver({ options: { resolve } }: Context): Resolver | undefined {
  return resolve && resolvers[resolve === 'both' ? 'keepBoth' : resolve]
}

/** Resolves once the store holds all that the root reaches, so that the head may come to depend on it. */
export async function takeIn(context: Context, { root, blockstore }: OpenRoot): Promise<void> {
  const store = await useStore(context)
  if (blockstore !== store.blockstore) {
    await readCar(writeCar(blockstore, root), store.blockstore, context.task('Storing blocks'))
    return
  }
  const partial = await leavesContentAtRemote(store.state)
  await checkComplete(new Blocks(blockstore), toLink(root), { ...context.task('Checking blocks'), partial })
}

export function* conflictLines(output: Output, { path, kind, versions }: Conflict): Iterable<string> {
  yield `${output.paint('red', 'conflict')}     ${showName(path)}: ${KINDS[kind]}`
  for (const [index, { cid, type, modified, ours }] of versions.entries()) {
    const marks = [type !== 'file' && type, ours && 'ours', index === 0 && 'current'].filter(Boolean)
    yield `  ${output.paint('dim', cid.toString())}  ${showTime(modified)}  ${marks.join(', ')}`.trimEnd()
  }
}

export function* findingLines(
  output: Output,
  { conflicts, resurrected }: Omit<MergeResult, 'root'>,
): Iterable<string> {
  for (const conflict of conflicts) yield* conflictLines(output, conflict)
  for (const path of resurrected) yield `${output.paint('yellow', 'resurrected')}  ${showName(path)}`
}

/** Says how to go on from a merge that moved the head. */
export function adviseOn(output: Output, { conflicts, resurrected }: Omit<MergeResult, 'root'>): void {
  if (conflicts.some(({ kind }) => kind !== 'unrelated')) {
    output.note(
      'Every version is kept. Read one with `wnfs cat PATH --at CID`, and choose with `wnfs resolve`.',
    )
  }
  if (conflicts.some(({ kind }) => kind === 'unrelated')) {
    output.note(
      "/private still shows this store's tree. The other opens with its own key: --key-file FILE, or `wnfs key import --force FILE`.",
    )
  }
  if (resurrected.length > 0) {
    output.note('Deleted paths came back. `wnfs configure --deletes apply` makes later merges keep deletes.')
  }
}
