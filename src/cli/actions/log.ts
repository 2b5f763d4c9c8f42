/** `log`: lists the versions of a path, with what each changed. */
import type { CID } from 'multiformats/cid'
import type { Version } from '../../fs/api.ts'
import type { FileSystem } from '../../fs/file-system.ts'
import type { Change } from '../../root/api.ts'
import { changeLines, type ShownChange, withPatch } from '../changes.ts'
import type { Context } from '../context.ts'
import { type Deletion, findDeletion } from '../deletion.ts'
import { Graph } from '../graph.ts'
import { openForReading, treePath } from '../open.ts'
import type { Output } from '../output.ts'
import { showTime } from '../text.ts'

type Marked = Omit<Version, 'changes'> & { deleted?: true }
type Logged = Marked & { changes: ShownChange[] }

/** A version of `path`, and its changes against the version `before`. */
interface Step {
  version: Marked
  path: string
  before: CID | undefined
  changes: AsyncIterable<Change> | Change[]
}

/** An import can change 100,000 paths. --json and --patch list them all. */
const CHANGES_SHOWN = 20

export async function log(context: Context, given = '/public'): Promise<void> {
  const { output, options } = context
  const path = treePath(given)
  const fs = await openForReading(context, path)
  const graph = options.graph ? new Graph() : undefined
  await output.list(versionsOf(context, fs, path), (version) => {
    const lines = versionLines(output, version, mostChanges(context))
    return graph?.draw(version.cid.toString(), version.parents.map(String), lines) ?? lines
  })
}

async function* versionsOf(context: Context, fs: FileSystem, path: string): AsyncIterable<Logged> {
  let left = context.options.limit ?? Infinity
  for await (const step of stepsOf(context, fs, path)) {
    if (left-- === 0) return
    yield { ...step.version, changes: await shownChanges(context, fs, step) }
  }
}

async function* stepsOf(
  { options, process: { signal } }: Context,
  fs: FileSystem,
  path: string,
): AsyncIterable<Step> {
  let needsDeletion = !(await fs.exists(path))
  for await (const version of fs.history(path, { all: options.all || options.graph, signal })) {
    const deletion = needsDeletion && (await findDeletion(fs, path, signal))
    needsDeletion = false
    if (deletion) yield deletionStep(deletion, version)
    yield { version, path, before: version.parents[0], changes: version.changes() }
  }
}

/** It follows the path's last version, so that a graph joins the two. */
function deletionStep({ directory, version, before, changes }: Deletion, last: Version): Step {
  return { version: { ...version, parents: [last.cid], deleted: true }, path: directory, before, changes }
}

async function shownChanges(context: Context, fs: FileSystem, step: Step): Promise<ShownChange[]> {
  const { patch } = context.options
  const after = patch ? await fs.at(step.version.cid, step.path) : undefined
  const before = patch && step.before ? await fs.at(step.before, step.path) : undefined
  const changes: ShownChange[] = []
  for await (const change of step.changes) {
    changes.push(after ? await withPatch(change, before, after) : change)
    if (changes.length > mostChanges(context)) break
  }
  return changes
}

function mostChanges({ options, output }: Context): number {
  return options.patch || output.isJson ? Infinity : CHANGES_SHOWN
}

function versionLines(output: Output, version: Logged, most: number): string[] {
  const marks = (['deleted', 'merge', 'forced', 'resolved'] as const).filter((mark) => version[mark])
  const title = [output.paint('yellow', version.cid.toString()), showTime(version.time)]
  if (marks.length > 0) title.push(output.paint(version.forced ? 'red' : 'magenta', marks.join(', ')))
  const details = version.changes.slice(0, most).flatMap((change) => [...changeLines(output, change)])
  if (version.changes.length > most) details.push(output.paint('dim', 'and more, which --json lists'))
  return [title.join('  '), ...details.map((line) => `  ${line}`)]
}
