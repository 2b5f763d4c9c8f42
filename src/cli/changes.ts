/** How `diff` and `log` show a change, with or without its patch. */
import type { Reader } from '../fs/api.ts'
import type { Change } from '../root/api.ts'
import type { Output, Style } from './output.ts'
import { contentAt, patchBetween, patchLines } from './patch.ts'
import { showName } from './text.ts'

export type ShownChange = Change & { patch?: string }

const CHANGE_STYLES: Record<Change['type'], Style> = {
  added: 'green',
  removed: 'red',
  modified: 'yellow',
  moved: 'blue',
}

export function* changeLines(output: Output, { type, path, from, patch }: ShownChange): Iterable<string> {
  const paths = from === undefined ? showName(path) : `${showName(from)} -> ${showName(path)}`
  yield `${output.paint(CHANGE_STYLES[type], type.padEnd(8))}  ${paths}`
  yield* patchLines(output, patch)
}

/** Adds a unified diff, if the change is to a file's content. */
export async function withPatch(
  change: Change,
  before: Reader | undefined,
  after: Reader,
): Promise<ShownChange> {
  const { type, path, from = path } = change
  if (type === 'moved') return change
  const old = type === 'added' || !before ? undefined : await contentAt(before, from)
  const now = type === 'removed' ? undefined : await contentAt(after, path)
  const patch = await patchBetween(old, now, change)
  return patch ? { ...change, patch } : change
}
