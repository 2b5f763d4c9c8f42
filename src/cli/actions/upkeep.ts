/** `verify` and `gc`: look for damaged blocks, and remove those that nothing reaches. */
import type { CID } from 'multiformats/cid'
import { hasCode } from '../../blocks/errors.ts'
import type { GcResult } from '../../node/api.ts'
import { verify } from '../../root/verify.ts'
import { leavesContentAtRemote, rememberedRoots } from '../../sync/replica/remote-record.ts'
import type { Context } from '../context.ts'
import { EXIT } from '../failure.ts'
import { knownRemotes } from '../remotes.ts'
import { openRoot } from '../roots.ts'
import { headOf, useStore } from '../store.ts'
import { count, showBytes, showLine, showNumber } from '../text.ts'

export async function verifyRoot(context: Context, name = 'HEAD'): Promise<void> {
  const { output } = context
  const { root, blockstore, kind } = await openRoot(context, name)
  const isStored = kind === 'head' || kind === 'cid'
  const partial = isStored && (await leavesContentAtRemote((await useStore(context)).state))
  const report = await verify(blockstore, root, { ...context.task('Checking blocks'), partial })

  if (partial) output.note('This store leaves some blocks at its remotes. Those were not checked.')
  if (!report.ok) context.status = EXIT.failed
  const verdict = report.ok
    ? output.paint('green', 'OK')
    : output.paint('red', count(report.problems.length, 'problem'))
  await output.result({ root, ...report }, [
    ...report.problems.map(({ code, message }) => `${output.paint('red', code)}  ${showLine(message)}`),
    `${verdict}: ${count(report.blocks, 'block')}, ${showBytes(report.bytes)} under ${root.toString()}`,
  ])
  if (!report.ok && isStored) output.note('`wnfs unpack GOOD.car` repairs the store from a good copy.')
}

export async function gc(context: Context): Promise<void> {
  const { dryRun, keep = [] } = context.options
  const store = await useStore(context)
  await headOf(store)
  const collect = (roots: CID[]): Promise<GcResult> =>
    store.gc({ ...context.task('Marking blocks'), dryRun, keep: [...keep, ...roots] })

  // The heads last seen at the remotes make the next sync cheap, but it can do without them.
  const urls = knownRemotes(context, store.directory).map(({ url }) => url)
  const seen = await rememberedRoots(store.state, urls)
  const result = await collect(seen).catch((error: unknown) => {
    if (seen.length > 0 && hasCode(error, 'MISSING_BLOCK', 'CORRUPT_BLOCK')) return collect([])
    throw error
  })
  const removed = `${count(result.removed, 'block')} (${showBytes(result.bytes)})`
  await context.output.result(result, [
    `${dryRun ? 'Would remove' : 'Removed'} ${removed}, and kept ${showNumber(result.kept + result.held)}`,
  ])
}
