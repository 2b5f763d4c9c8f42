// Builds releases from the repository's own history, each with its own lockfile, and keeps them for the next run.
// As a program it builds them all and prints their folders. With --fetch it first asks `origin` for missing commits.
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { releases } from './releases.mjs'

const project = join(import.meta.dirname, '..')

/**
 * Gives the folder of the built release. It lies below node_modules, where Vitest loads it as Node does, without
 * the aliases that point at today's source.
 */
export function buildRelease(release, repository = project) {
  const folder = join(repository, 'node_modules/.cache/releases', release.commit)
  if (existsSync(folder)) return folder
  requireCommit(release, repository)
  mkdirSync(join(folder, '..'), { recursive: true })
  // Built aside and then renamed, so that an interrupted build is never taken for a whole one.
  const draft = mkdtempSync(`${folder}-`)
  try {
    unpack(release.commit, repository, draft)
    // Its `prepare` script builds dist/.
    run(draft, 'npm', 'ci', '--include=dev', '--ignore-scripts=false', '--prefer-offline', '--no-audit')
    publish(draft, folder)
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
  return folder
}

/** For a clone that lacks the release's commit, as the shallow ones of CI do. */
export function fetchRelease({ commit }, repository = project) {
  if (hasCommit(commit, repository)) return
  // Not every server gives a commit by its hash, but each gives the rest of a branch's history.
  const isShallow = run(repository, 'git', 'rev-parse', '--is-shallow-repository').trim() === 'true'
  run(repository, 'git', 'fetch', ...(isShallow ? ['--unshallow', 'origin'] : ['origin', commit]))
}

function hasCommit(commit, repository) {
  return spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: repository }).status === 0
}

function requireCommit({ version, commit }, repository) {
  if (hasCommit(commit, repository)) return
  throw new Error(
    `Release ${version} is built from commit ${commit}, which is not in the git history of ${repository}. ` +
      'In a shallow clone, run: node scripts/build-release.mjs --fetch',
  )
}

function unpack(commit, repository, folder) {
  run(repository, 'git', 'archive', '--output', join(folder, 'source.tar'), commit)
  run(folder, 'tar', '-xf', 'source.tar')
  rmSync(join(folder, 'source.tar'))
}

function publish(draft, folder) {
  try {
    renameSync(draft, folder)
  } catch (error) {
    // Another process that built the same commit may have been faster.
    if (!existsSync(folder)) throw error
  }
}

function run(cwd, program, ...args) {
  // npm tells the scripts that it runs about this checkout, and a nested npm would act on that.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|config_local)/i.test(name),
  )
  const options = { cwd, env: Object.fromEntries(inherited), encoding: 'utf8' }
  const { status, stdout, stderr, error } = spawnSync(program, args, options)
  if (status === 0) return stdout
  throw new Error(`${program} ${args.join(' ')} failed in ${cwd}\n${error?.message ?? stdout + stderr}`)
}

if (process.argv[1] === import.meta.filename) {
  for (const release of releases) {
    if (process.argv.includes('--fetch')) fetchRelease(release)
    console.log(buildRelease(release))
  }
}
