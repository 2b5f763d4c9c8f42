/** Merges two edits of a text, line by line. It works on bytes, so encodings and line endings stay as they are. */
import { diffArrays } from 'diff/lib/diff/array.js'
import diff3Merge from 'diff3'
import { equalBytes, fromBinary, toBinary } from '../blocks/bytes.ts'
import { LIMITS } from '../blocks/limits.ts'

/** As binary strings. Without a mark, a text is in UTF-8 or in any encoding that extends ASCII. */
const ENCODINGS = [
  { mark: '\xff\xfe', newline: '\n\0' },
  { mark: '\xfe\xff', newline: '\0\n' },
  { mark: '\xef\xbb\xbf', newline: '\n' },
  { mark: '', newline: '\n' },
]
const SLICE_BYTES = 8192

interface Text {
  readonly mark: string
  readonly newline: string
  /** Each with its own ending, but for the last if `isOpen`. */
  readonly lines: string[]
  readonly isOpen: boolean
}

/** Nothing if the edits overlap, or if a version is no text or differs from the base in too many lines. */
export function mergeText(base: Uint8Array, ours: Uint8Array, theirs: Uint8Array): Uint8Array | undefined {
  const [o, a, b] = [base, ours, theirs].map(readText)
  if (!o || !a || !b || a.newline !== o.newline || b.newline !== o.newline) return undefined
  if (equalBytes(base, ours)) return theirs
  if (equalBytes(base, theirs)) return ours
  // A missing last newline is merged apart, or adding a line would count as an edit of the one before it.
  const ending = lastEnding([o, a, b])
  const [old, left, right] = [o, a, b].map(({ lines, isOpen }) =>
    isOpen ? lines.with(-1, lines.at(-1) + ending) : lines,
  )
  const merged = mergeLines(old, left, right)?.join('')
  if (merged === undefined) return undefined
  const surplus = changedOf(o.isOpen, a.isOpen, b.isOpen)
    ? merged.endsWith(ending)
      ? ending
      : o.newline
    : ''
  return fromBinary(changedOf(o.mark, a.mark, b.mark) + merged.slice(0, merged.length - surplus.length))
}

function mergeLines(base: string[], ours: string[], theirs: string[]): string[] | undefined {
  if (!isNear(base, ours) || !isNear(base, theirs)) return undefined
  const regions = diff3Merge(ours, base, theirs).map(({ ok, conflict }) => ok ?? untangled(conflict!))
  return regions.includes(undefined) ? undefined : (regions as string[][]).flat()
}

/** CRLF or LF, as the last whole line has it in the first text that has one. */
function lastEnding(texts: readonly Text[]): string {
  const { newline } = texts[0]
  const crlf = newline.replace('\n', '\r') + newline
  const line = texts.map(({ lines, isOpen }) => lines.at(isOpen ? -2 : -1)).find(Boolean)
  return line?.endsWith(crlf) ? crlf : newline
}

function readText(bytes: Uint8Array): Text | undefined {
  let binary = ''
  for (let at = 0; at < bytes.length; at += SLICE_BYTES)
    binary += toBinary(bytes.subarray(at, at + SLICE_BYTES))
  const { mark, newline } = ENCODINGS.find((encoding) => binary.startsWith(encoding.mark))!
  const width = newline.length
  const lines: string[] = []
  let start = mark.length
  for (let at = start; at < binary.length; at += width) {
    // As in git, a NUL is the sign of a binary file.
    if (bytes[at] === 0 && bytes[at + width - 1] === 0) return undefined
    if (binary.startsWith(newline, at)) lines.push(binary.slice(start, (start = at + width)))
  }
  const isOpen = start < binary.length
  return { mark, newline, lines: isOpen ? [...lines, binary.slice(start)] : lines, isOpen }
}

/** diff3 takes time and memory by the square of the difference, and cannot be stopped. This can. */
function isNear(base: string[], edit: string[]): boolean {
  return diffArrays(base, edit, { maxEditLength: LIMITS.textChangedLines }) !== undefined
}

/** diff3 also gives up on edits of neighbouring lines, which in a list or a note have nothing to do with each other. */
function untangled({ a, o, b }: diff3Merge.Conflict): string[] | undefined {
  if (a.length === o.length && b.length === o.length) {
    const isClash = o.some((line, i) => new Set([line, a[i], b[i]]).size === 3)
    return isClash ? undefined : o.map((line, i) => changedOf(line, a[i], b[i]))
  }
  const [first, second] = [spanOf(o, a), spanOf(o, b)].sort((x, y) => x.start - y.start || x.end - y.end)
  const isApart = first.end <= second.start && first.start < second.end
  if (!isApart || first.lines.some((line) => second.lines.includes(line))) return undefined
  return [
    ...o.slice(0, first.start),
    ...first.lines,
    ...o.slice(first.end, second.start),
    ...second.lines,
    ...o.slice(second.end),
  ]
}

/** The one stretch of the base that an edit replaces, and the lines that it puts there. */
function spanOf(
  base: readonly string[],
  edit: readonly string[],
): { start: number; end: number; lines: string[] } {
  const most = Math.min(base.length, edit.length)
  let [start, tail] = [0, 0]
  while (start < most && base[start] === edit[start]) start++
  while (start + tail < most && base.at(-1 - tail) === edit.at(-1 - tail)) tail++
  return { start, end: base.length - tail, lines: edit.slice(start, edit.length - tail) }
}

function changedOf<Value>(base: Value, a: Value, b: Value): Value {
  return a === base ? b : a
}
