// Builds a tiny release from a repository of the test's own.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { buildRelease, fetchRelease } from '../../scripts/build-release.mjs'
import { scratchFolder } from './scratch.ts'

const AUTHOR = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false']
const git = (cwd: string, ...args: string[]) =>
  execFileSync('git', [...AUTHOR, ...args], { cwd, encoding: 'utf8', stdio: 'pipe' }).trim()

function commitBuild(repository: string, prepare: string): string {
  writeFileSync(join(repository, 'package.json'), JSON.stringify({ scripts: { prepare } }))
  writeFileSync(join(repository, 'package-lock.json'), '{ "lockfileVersion": 3, "packages": { "": {} } }')
  git(repository, 'add', '.')
  git(repository, 'commit', '-m', prepare)
  return git(repository, 'rev-parse', 'HEAD')
}

function repositoryWithRelease(prepare = 'echo released > built') {
  const repository = scratchFolder()
  git(repository, 'init')
  const release = { version: '1.0.0', commit: commitBuild(repository, prepare) }
  commitBuild(repository, 'echo later > built')
  return { repository, release }
}

const builtIn = (folder: string) => readFileSync(join(folder, 'built'), 'utf8').trim()

test("builds the release's commit, and the second time needs no history", () => {
  const { repository, release } = repositoryWithRelease()
  const folder = buildRelease(release, repository)
  expect(builtIn(folder)).toBe('released')
  rmSync(join(repository, '.git'), { recursive: true })
  expect(buildRelease(release, repository)).toBe(folder)
})

test('a shallow clone is told how to fetch the commit, and that works', () => {
  const { repository, release } = repositoryWithRelease()
  const clone = scratchFolder()
  git(clone, 'clone', '--depth=1', pathToFileURL(repository).href, '.')
  expect(() => buildRelease(release, clone)).toThrow(/Release 1\.0\.0 .* not in the git history .* --fetch/)
  fetchRelease(release, clone)
  expect(builtIn(buildRelease(release, clone))).toBe('released')
})

test('a build that fails shows its output, and is not kept', () => {
  const { repository, release } = repositoryWithRelease('echo no compiler && exit 1')
  expect(() => buildRelease(release, repository)).toThrow('no compiler')
  expect(readdirSync(join(repository, 'node_modules/.cache/releases'))).toEqual([])
})
