// Programs that take snapshots of a folder. Each keeps them at `place`, and can write the newest out again.
import { mkdirSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { run } from '../clock.mjs'
import { GIT, WNFS } from '../programs.mjs'

function wnfs(section, ...settings) {
  return (place, source) => {
    const command = (...args) => run([...WNFS, ...args, '--store', place])
    command('init', ...settings)
    return {
      snapshot: () => command('import', source, `/${section}/tree`).milliseconds,
      restore: (target) => command('export', `/${section}/tree`, target).milliseconds,
    }
  }
}

function restic(place, source) {
  const env = { PATH: process.env.PATH, RESTIC_PASSWORD: 'bench', RESTIC_CACHE_DIR: `${place}.cache` }
  const command = (...args) => run(['restic', '--quiet', '--repo', place, ...args], { env, cwd: source })
  command('init')
  return {
    snapshot: () => command('backup', '.').milliseconds,
    restore: (target) => command('restore', 'latest', '--target', target).milliseconds,
  }
}

function git(place, source) {
  const inTree = (cwd, ...args) =>
    run([...GIT, '--git-dir', place, '--work-tree', cwd, ...args], { cwd }).milliseconds
  inTree(source, 'init')
  return {
    snapshot: () =>
      inTree(source, 'add', '--all', '--force') +
      inTree(source, 'commit', '--quiet', '--allow-empty', '--message', 'all'),
    restore(target) {
      mkdirSync(target)
      return inTree(target, 'checkout-index', '--all')
    },
  }
}

export const SNAPSHOTTERS = {
  private: wnfs('private', '--compact'),
  public: wnfs('public', '--compact'),
  restic,
  git,
}

/** The lengths of all files below a folder. */
export function bytesIn(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  )
  return files.reduce((total, { parentPath, name }) => total + statSync(join(parentPath, name)).size, 0)
}
