/** How `diff` and `log` show a change, with or without its patch. */
import type { StructuredPatchHunk } from 'diff'
import { hasCode } from '../blocks/errors.ts'
import { decodeText } from '../blocks/text.ts'
import type { Reader } from '../fs/api.ts'
import type { Change } from '../root/api.ts'
import type { Output, Style } from './output.ts'
import { encodingOf, exactText, showBytes, showName, showText } from './text.ts'

export type ShownChange = Change & { patch?: string }

const CHANGE_STYLES: Record<Change['type'], Style> = {
  added: 'green',
  removed: 'red',
  modified: 'yellow',
  moved: 'blue',
}
const PATCH_STYLES: Record<string, Style | undefined> = { '+': 'green', '-': 'red', '@': 'cyan' }

const LARGEST_TEXT_BYTES = 16 * 1024 * 1024
/** The search for the fewest edits is quadratic in their number. Past this, all lines are replaced. */
const MOST_EDITS = 2000

export function* changeLines(output: Output, { type, path, from, patch }: ShownChange): Iterable<string> {
  const paths = from === undefined ? showName(path) : `${showName(from)} -> ${showName(path)}`
  yield `${output.paint(CHANGE_STYLES[type], type.padEnd(8))}  ${paths}`
  if (!patch) return
  // Anywhere but on a terminal the lines are exact, so that `patch` can apply them.
  for (const line of (output.isTerminal ? showText(patch) : patch).slice(0, -1).split('\n')) {
    const style = PATCH_STYLES[line[0]]
    yield style ? output.paint(style, line) : line
  }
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
  if (old === 'large' || now === 'large') {
    return { ...change, patch: `Files above ${showBytes(LARGEST_TEXT_BYTES)} are not compared\n` }
  }
  if (Buffer.compare(old ?? new Uint8Array(), now ?? new Uint8Array()) === 0) return change

  const [oldText, newText] = [old, now].map((bytes) => (bytes ? textOf(bytes) : ''))
  if (oldText === undefined || newText === undefined) return { ...change, patch: 'Binary content differs\n' }
  if (oldText === newText) return { ...change, patch: 'Only the encoding differs\n' }
  const header = [`--- ${fileLabel(old && `a${from}`)}`, `+++ ${fileLabel(now && `b${path}`)}`]
  return { ...change, patch: `${[...header, ...(await hunksOf(oldText, newText))].join('\n')}\n` }
}

/** `undefined` for what is not text. */
function textOf(bytes: Uint8Array): string | undefined {
  const text = encodingOf(bytes) === 'utf-8' ? exactText(bytes) : decodeText(bytes)
  return text?.includes('\0') ? undefined : text
}

async function contentAt(reader: Reader, path: string): Promise<Uint8Array | 'large' | undefined> {
  try {
    const { type, size, target } = await reader.stat(path)
    if (type === 'directory') return undefined
    if (target !== undefined) return Buffer.from(target)
    return size > LARGEST_TEXT_BYTES ? 'large' : await reader.read(path)
  } catch (error) {
    if (hasCode(error, 'KEY_REQUIRED')) return undefined
    throw error
  }
}

/** `patch` needs a tab to find the end of a name with spaces. */
function fileLabel(name: string | undefined): string {
  return name === undefined ? '/dev/null' : showName(name) + (name.includes(' ') ? '\t' : '')
}

async function hunksOf(oldText: string, newText: string): Promise<string[]> {
  const { structuredPatch } = await import('diff')
  const options = { context: 3, maxEditLength: MOST_EDITS }
  const hunks = structuredPatch('', '', oldText, newText, '', '', options)?.hunks ?? [
    rewrite(oldText, newText),
  ]
  const range = (start: number, lines: number): string => `${lines === 0 ? start - 1 : start},${lines}`
  return hunks.flatMap(({ oldStart, oldLines, newStart, newLines, lines }) => [
    `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@`,
    ...lines,
  ])
}

function rewrite(oldText: string, newText: string): StructuredPatchHunk {
  const [removed, added] = [oldText, newText].map((text) => text.match(/[^\n]*\n|[^\n]+/g) ?? [])
  const signed = (sign: string, lines: string[]): string[] =>
    lines.flatMap((line) =>
      line.endsWith('\n') ? [sign + line.slice(0, -1)] : [sign + line, '\\ No newline at end of file'],
    )
  const lines = [...signed('-', removed), ...signed('+', added)]
  return { oldStart: 1, oldLines: removed.length, newStart: 1, newLines: added.length, lines }
}
