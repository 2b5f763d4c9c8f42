// Replays the merges of a repository of the test's own.
import { execFileSync, spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { sourceEntries } from '../support/source-entries.ts'

const project = join(import.meta.dirname, '../..')
const env = { PATH: process.env.PATH, GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1' }
let folder: string

beforeAll(async () => {
  // Under node_modules, so that the bundle finds the package's dependencies.
  mkdirSync(join(project, 'node_modules/.cache'), { recursive: true })
  folder = mkdtempSync(join(project, 'node_modules/.cache/replay-'))
  const files = {
    entryPoints: [join(project, 'scripts/replay-merges.mjs')],
    outfile: join(folder, 'replay.mjs'),
  }
  await build({
    ...files,
    ...sourceEntries,
    bundle: true,
    platform: 'node',
    format: 'esm',
    packages: 'external',
  })
})
afterAll(() => rmSync(folder, { recursive: true }))

// Histories are written in the language of `git fast-import`.
const put = (path: string, text: string, mode = '644'): string =>
  `M ${mode} inline ${path}\ndata ${text.length}\n${text}`
const lines = (word: string, changed: number[] = []): string =>
  Array.from({ length: 12 }, (_, line) => `${word} ${line}${changed.includes(line) ? '!' : ''}\n`).join('')

function commit(mark: number, parents: number[], ...changes: string[]): string {
  const header = [
    'reset refs/heads/main',
    'commit refs/heads/main',
    `mark :${mark}`,
    `committer a <a@example.com> ${mark} +0000`,
    'data 0',
  ]
  const links = parents.map((parent, index) => `${index === 0 ? 'from' : 'merge'} :${parent}`)
  return `${[...header, ...links, ...changes].join('\n')}\n\n`
}

function fork(base: string[], left: string[], right: string[]): string[] {
  return [commit(1, [], ...base), commit(2, [1], ...left), commit(3, [1], ...right), commit(4, [2, 3])]
}

function repositoryOf(commits: string[], ...setting: string[]): string {
  const cwd = mkdtempSync(join(folder, 'a: repository-'))
  execFileSync('git', ['init', '--quiet', '--bare', '--initial-branch=main'], { cwd, env })
  execFileSync('git', ['fast-import', '--quiet'], { cwd, env, input: commits.join('') })
  if (setting.length > 0) execFileSync('git', ['config', ...setting], { cwd, env })
  return cwd
}

function replay(repository: string) {
  const { status, stdout, stderr } = spawnSync(process.execPath, [join(folder, 'replay.mjs'), repository], {
    env,
    encoding: 'utf8',
  })
  const [same, , reported, silent] = Array.from(stdout.matchAll(/^ *(\d+) +[\d.]+%/gm), ([, count]) =>
    Number(count),
  )
  return { status, same, reported, silent, text: stdout + stderr }
}

test('renames, modes, symlinks, submodules and odd names come out as in git, which is left untouched', () => {
  const odd = String.raw`"-odd \"\n\t\\ %41 \377\303\251"`
  const base = [
    put('d/a', lines('a')),
    put('b', lines('b')),
    put('run', 'run'),
    put(odd, lines('odd')),
    put('gone/x', 'x'),
  ]
  const left = [
    'R d e',
    'R b b/inner',
    put('run', 'run', '755'),
    put(odd, lines('odd', [0])),
    'D gone',
    put('gone', 'e/a', '120000'),
  ]
  const right = [
    put('d/a', lines('a', [5])),
    put('b', lines('b', [2])),
    put('run', 'ran'),
    put(odd, lines('odd', [9])),
    put('large', 'line\n'.repeat(50_000)),
    `M 160000 ${'1'.repeat(40)} module`,
  ]
  const repository = repositoryOf(fork(base, left, right))
  const before = readdirSync(repository, { recursive: true })
  expect(replay(repository)).toMatchObject({ status: 0, same: 1, reported: 0, silent: 0 })
  expect(readdirSync(repository, { recursive: true })).toEqual(before)
})

test('a criss-cross and unrelated histories are replayed, and a merge with conflicts in git is not', () => {
  const note = (...changed: number[]): string => put('note', lines('note', changed))
  const { text, ...counts } = replay(
    repositoryOf([
      ...[commit(1, [], note()), commit(2, [1], note(0)), commit(3, [1], note(4))],
      ...[commit(4, [2, 3], note(4, 8)), commit(5, [3, 2], note(0, 4, 11)), commit(6, [4, 5])],
      ...[commit(7, [], put('other', 'other')), commit(8, [6, 7])],
      ...[commit(9, [8], put('note', 'one')), commit(10, [8], put('note', 'two')), commit(11, [9, 10])],
    ]),
  )
  expect(text).toContain('Git makes 4 of 5 ')
  expect(counts).toEqual({ status: 0, same: 4, reported: 0, silent: 0 })
})

test('a difference that comes with a conflict is listed, and is no failure', () => {
  const wide = (...changed: number[]): string => put('wide', lines('wide', changed) + 'x'.repeat(8000) + '\0')
  // Git looks for a NUL only at the start of a file.
  const outcome = replay(repositoryOf(fork([wide()], [wide(0)], [wide(6)])))
  expect(outcome).toMatchObject({ status: 0, same: 0, reported: 1, silent: 0 })
  expect(outcome.text).toContain('wide: other bytes, conflict')
})

test('a silent difference fails', () => {
  // So set up, git takes a new file along with its renamed neighbours.
  const moved = fork([put('d/a', lines('a'))], ['R d e'], [put('d/new', 'new')])
  const outcome = replay(repositoryOf(moved, 'merge.directoryRenames', 'true'))
  expect(outcome).toMatchObject({ status: 1, same: 0, silent: 1 })
  expect(outcome.text).toContain('e/new: missing, not reported')
})

test('a folder that does not exist is an error', () => {
  expect(replay(join(folder, 'missing'))).toMatchObject({
    status: 2,
    text: expect.stringContaining('missing'),
  })
})
