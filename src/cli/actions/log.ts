/** `log`: lists the versions of a path, with what each changed. */
import type { Version } from '../../fs/api.ts'
import type { FileSystem } from '../../fs/file-system.ts'
import { changeLines, type ShownChange, withPatch } from '../changes.ts'
import type { Context } from '../context.ts'
import { Graph } from '../graph.ts'
import { openForReading, treePath } from '../open.ts'
import type { Output } from '../output.ts'
import { showTime } from '../text.ts'

type Logged = Omit<Version, 'changes'> & { changes: ShownChange[] }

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
  const { all, graph, patch, limit = Infinity } = context.options
  const { signal } = context.process
  let left = limit
  for await (const version of fs.history(path, { all: all || graph, signal })) {
    if (left-- === 0) return
    const [parent] = version.parents
    const after = patch ? await fs.at(version.cid, path) : undefined
    const before = patch && parent ? await fs.at(parent, path) : undefined
    const changes: ShownChange[] = []
    for await (const change of version.changes()) {
      changes.push(after ? await withPatch(change, before, after) : change)
      if (changes.length > mostChanges(context)) break
    }
    yield { ...version, changes }
  }
}

function mostChanges({ options, output }: Context): number {
  return options.patch || output.isJson ? Infinity : CHANGES_SHOWN
}

function versionLines(output: Output, version: Logged, most: number): string[] {
  const marks = (['merge', 'forced', 'resolved'] as const).filter((mark) => version[mark])
  const title = [output.paint('yellow', version.cid.toString()), showTime(version.time)]
  if (marks.length > 0) title.push(output.paint(version.forced ? 'red' : 'magenta', marks.join(', ')))
  const details = version.changes.slice(0, most).flatMap((change) => [...changeLines(output, change)])
  if (version.changes.length > most) details.push(output.paint('dim', 'and more, which --json lists'))
  return [title.join('  '), ...details.map((line) => `  ${line}`)]
}
