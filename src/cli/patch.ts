/** Makes and shows the unified diff of two contents. */
import type { StructuredPatchHunk } from 'diff'
import { hasCode } from '../blocks/errors.ts'
import { decodeText } from '../blocks/text.ts'
import type { Reader } from '../fs/api.ts'
import type { Output, Style } from './output.ts'
import { encodingOf, exactText, showBytes, showName, showText } from './text.ts'

/** `undefined` where there is no file. */
export type Content = Uint8Array | 'large' | undefined

const PATCH_STYLES: Record<string, Style | undefined> = { '+': 'green', '-': 'red', '@': 'cyan' }

const LARGEST_TEXT_BYTES = 16 * 1024 * 1024
/** The search for the fewest edits is quadratic in their number. Past this, all lines are replaced. */
const MOST_EDITS = 2000

export function* patchLines(output: Output, patch: string | undefined): Iterable<string> {
  if (!patch) return
  // Anywhere but on a terminal the lines are exact, so that `patch` can apply them.
  for (const line of (output.isTerminal ? showText(patch) : patch).slice(0, -1).split('\n')) {
    const style = PATCH_STYLES[line[0]]
    yield style ? output.paint(style, line) : line
  }
}

/** A unified diff, or a line that says why there is none. Nothing if the bytes are the same. */
export async function patchBetween(
  old: Content,
  now: Content,
  { path, from = path }: { path: string; from?: string },
): Promise<string | undefined> {
  if (old === 'large' || now === 'large')
    return `Files above ${showBytes(LARGEST_TEXT_BYTES)} are not compared\n`
  if (Buffer.compare(old ?? new Uint8Array(), now ?? new Uint8Array()) === 0) return undefined

  const [oldText, newText] = [old, now].map((bytes) => (bytes ? textOf(bytes) : ''))
  if (oldText === undefined || newText === undefined) return 'Binary content differs\n'
  if (oldText === newText) return 'Only the encoding differs\n'
  const header = [`--- ${fileLabel(old && `a${from}`)}`, `+++ ${fileLabel(now && `b${path}`)}`]
  return `${[...header, ...(await hunksOf(oldText, newText))].join('\n')}\n`
}

/** `undefined` for what is not text. */
function textOf(bytes: Uint8Array): string | undefined {
  const text = encodingOf(bytes) === 'utf-8' ? exactText(bytes) : decodeText(bytes)
  return text?.includes('\0') ? undefined : text
}

export async function contentAt(reader: Reader, path: string): Promise<Content> {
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
