/** `conflicts` and `resolve`: list and settle what merges left open. */
import { quote } from '../../blocks/errors.ts'
import type { Resolver } from '../../root/api.ts'
import { resolvers } from '../../root/resolvers.ts'
import type { Context } from '../context.ts'
import { Failure, UsageError } from '../failure.ts'
import { readContent } from '../disk-files.ts'
import { conflictLines } from '../merging.ts'
import { openForReading, openHead, treePath } from '../open.ts'
import { cidIn } from '../roots.ts'

export async function conflicts(context: Context, given = '/'): Promise<void> {
  const { output } = context
  const path = treePath(given)
  const fs = await openForReading(context, path)
  const found = await fs.conflicts(path, context.task('Looking for conflicts'))
  await output.list(found, (conflict) => conflictLines(output, conflict))
  if (found.length === 0)
    output.note(
      path === '/' && !fs.key ? 'No conflicts outside /private, which needs its key.' : 'No conflicts.',
    )
}

export async function resolve(context: Context, given: string, choice?: string): Promise<void> {
  const choose = choiceOf(context, choice)
  const path = treePath(given)
  const fs = await openHead(context, path)
  const conflict = (await fs.conflicts(path)).find((found) => found.path === path)
  const resolution = conflict?.versions.length ? await choose(conflict) : undefined
  if (!resolution) {
    throw new Failure(
      'NOT_FOUND',
      `${quote(path)} has no conflict to settle`,
      '`wnfs conflicts` lists them.',
      { path },
    )
  }
  await fs.resolve(path, resolution)
  await context.output.result({ root: fs.root }, [])
}

function choiceOf(context: Context, choice: string | undefined): Resolver {
  const { file } = context.options
  if (file && choice === undefined) return () => ({ content: readContent(context, file) })
  if (file || choice === undefined) throw new UsageError('Give either a choice or --file')
  const cid = cidIn(choice)
  if (cid) return () => ({ cid })
  switch (choice.trim().toLowerCase()) {
    case 'current':
      return ({ versions }) => ({ cid: versions[0].cid })
    case 'newest':
      return resolvers.newest
    case 'both':
      return () => 'both'
    default:
      throw new UsageError(`The choice is a CID, current, newest or both, and not ${quote(choice)}`)
  }
}
