// Whole processes snapshot a folder into an empty store on disk.
import assert from 'node:assert/strict'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { FileSystem } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/node'
import { run } from '../clock.mjs'
import { assertContent, tree } from '../data.mjs'
import { GIT, WNFS } from '../programs.mjs'

async function importWithOurs(source, place, files) {
  run([...WNFS, 'init', '--compact', '--store', place])
  // GNU time prints the peak resident size in KiB.
  const command = ['time', '--format=%M', ...WNFS, 'import', source, '/public/files', '--store', place]
  const { milliseconds, stderr } = run(command)
  const store = await openStore(place, { create: false })
  const fs = await FileSystem.open(store)
  for (const file of files) assertContent(file, await fs.read(`/public/files/${file.path}`))
  await store.close()
  return { time: milliseconds, memory: Number(stderr.split('\n').at(-1)) / 1024 }
}

async function importWithGit(source, place, files) {
  const git = (...args) => run([...GIT, '--git-dir', place, '--work-tree', source, ...args], { cwd: source })
  git('init')
  const time = git('add', '--all').milliseconds + git('commit', '--quiet', '--message', 'all').milliseconds
  assert.deepEqual(
    git('ls-tree', '-r', '--name-only', 'HEAD').text.split('\n').toSorted(),
    files.map(({ path }) => path).toSorted(),
  )
  assertContent(files[0], git('show', `HEAD:${files[0].path}`).stdout)
  return { time }
}

function importing(importWith, folder, count) {
  const files = tree(count)
  const [source, place] = [join(folder, 'source'), join(folder, 'store')]
  for (const { path, bytes } of files) {
    mkdirSync(dirname(join(source, path)), { recursive: true })
    writeFileSync(join(source, path), bytes)
  }
  return async (share) => {
    // A new process cannot be warmed up, and the folder is in the page cache already.
    if (share < 1) return new Promise((resolve) => setTimeout(resolve, 500))
    rmSync(place, { recursive: true, force: true })
    run(['sync', '--file-system', folder])
    return importWith(source, place, files)
  }
}

export const importFolder = ({ side, folder, sized }) =>
  importing(side === 'git' ? importWithGit : importWithOurs, folder, sized(10_000))

export const importGrowth = ({ folder, sized }) => importing(importWithOurs, folder, sized(100_000))
