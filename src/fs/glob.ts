/**
 * Globs over paths: `*`, `?`, `[a-z]`, `[!a-z]`, `{a,b}`, `**` and `\` to escape. Matching uses no
 * regular expression, so no pattern can make it backtrack exponentially.
 */
import { quote, WnfsError } from '../blocks/errors.ts'
import { limitError } from '../blocks/limits.ts'

const MAX_ALTERNATIVES = 1024
const MAX_LENGTH = 8192
const ANY_RUN = Symbol('*')

type Token = string | typeof ANY_RUN | ((character: string) => boolean)
type Segment = '**' | readonly Token[]

export class Glob {
  /** The directory that every match is in. */
  readonly base: string
  readonly #alternatives: Segment[][]

  constructor(pattern: string) {
    if (typeof pattern !== 'string' || pattern === '')
      throw new WnfsError('INVALID_ARGUMENT', 'A search needs a pattern')
    if (pattern.length > MAX_LENGTH) throw limitError('The length of this pattern', MAX_LENGTH)
    const absolute = pattern.startsWith('/') ? pattern : `/**/${pattern}`
    const names = absolute.split('/').filter(Boolean)
    const firstWild = names.findIndex((name) => /[*?[{\\]/.test(name))
    this.base = `/${names.slice(0, firstWild < 0 ? undefined : firstWild).join('/')}`
    this.#alternatives = expandBraces(absolute).map((text) =>
      text.split('/').filter(Boolean).map(parseSegment),
    )
  }

  /** Whether the path matches, and whether something below it still could. */
  test(path: string): { matches: boolean; mayMatchBelow: boolean } {
    const names = path
      .split('/')
      .slice(1)
      .map((name) => Array.from(name))
    let matches = false
    let mayMatchBelow = false
    for (const segments of this.#alternatives) {
      // The positions in the pattern that the names so far can lead to.
      let positions = new Set([0])
      for (const name of names) {
        const next = new Set<number>()
        for (const at of positions) {
          if (segments[at] === '**') {
            next.add(at).add(at + 1)
            positions.add(at + 1)
          } else if (at < segments.length && matchesName(segments[at] as Token[], name)) next.add(at + 1)
        }
        positions = next
      }
      matches ||= positions.has(segments.length)
      mayMatchBelow ||= [...positions].some((at) => at < segments.length)
    }
    return { matches, mayMatchBelow }
  }
}

function expandBraces(pattern: string): string[] {
  const done: string[] = []
  const work = [pattern]
  for (let text = work.pop(); text !== undefined; text = work.pop()) {
    const group = /(?<!\\)\{((?:[^{}\\]|\\.)*)\}/su.exec(text)
    if (!group) done.push(text)
    const [before, after] = group
      ? [text.slice(0, group.index), text.slice(group.index + group[0].length)]
      : []
    const options = group?.[1].split(/(?<!\\),/) ?? []
    // Braces around a single choice are plain characters, as in a shell.
    for (const option of options)
      work.push(before + (options.length > 1 ? option : `\\{${option}\\}`) + after)
    if (done.length + work.length > MAX_ALTERNATIVES)
      throw limitError(`The number of choices in ${quote(pattern)}`, MAX_ALTERNATIVES)
  }
  return done
}

function parseSegment(text: string): Segment {
  if (text === '**') return text
  return Array.from(
    text.matchAll(/\\(.)|\[([!^]?)(\]?[^\]]*)\]|./gsu),
    ([whole, escaped, negated, set]): Token => {
      if (whole === '*') return ANY_RUN
      if (whole === '?') return () => true
      if (set === undefined) return escaped ?? whole
      const ranges = Array.from(set.matchAll(/(.)-(.)|./gsu), ([single, low, high]) => [
        low ?? single,
        high ?? single,
      ])
      return (character) =>
        ranges.some(([low, high]) => low <= character && character <= high) !== Boolean(negated)
    },
  )
}

/** Only the last `*` is ever tried again, which is enough. */
function matchesName(tokens: readonly Token[], name: readonly string[]): boolean {
  let at = 0
  let retry: { token: number; character: number } | undefined
  for (let i = 0; i < name.length;) {
    const token = tokens[at]
    if (token === ANY_RUN) retry = { token: ++at, character: i }
    else if (typeof token === 'function' ? token(name[i]) : token === name[i]) [at, i] = [at + 1, i + 1]
    else if (retry) [at, i] = [retry.token, ++retry.character]
    else return false
  }
  return tokens.slice(at).every((token) => token === ANY_RUN)
}
