// Two branches of one version each, merged on disk. Each trial gets a fresh copy of the store and no caches.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { join } from 'node:path'
import { FileSystem } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/node'
import { run, time } from '../clock.mjs'
import { assertContent, edits, tree } from '../data.mjs'
import { commit } from '../libraries/ours.mjs'
import { AUTHOR, GIT } from '../programs.mjs'

export async function mergeOnDisk({ side, folder, sized }) {
  const base = tree(sized(10_000))
  const [left, right] = [edits(base, sized(100)), edits(base, sized(100), 1)]
  // Later entries win.
  const expected = [...new Map([...base, ...left, ...right].map((file) => [file.path, file])).values()]
  const [original, copy] = [join(folder, 'original'), join(folder, 'copy')]
  const prepare = side === 'ours' ? prepareOurs : prepareGit
  const merge = await prepare(original, { base, left, right, expected }, side)
  return async () => {
    fs.rmSync(copy, { recursive: true, force: true })
    fs.cpSync(original, copy, { recursive: true })
    // Or the merge's own sync would wait for the copy to reach the disk.
    run(['sync', '--file-system', copy])
    return { merge: await merge(copy) }
  }
}

async function prepareOurs(place, { base, left, right, expected }) {
  const store = await openStore(place)
  const ours = await FileSystem.create(store)
  await commit(ours, 'public', base)
  const theirs = await FileSystem.open({ blockstore: store.blockstore, root: ours.root })
  await commit(ours, 'public', left)
  await commit(theirs, 'public', right)
  await store.close()

  return async (copy) => {
    const milliseconds = await time(async () => {
      const cold = await openStore(copy)
      const { conflicts } = await (await FileSystem.open(cold)).merge(theirs.root)
      assert.equal(conflicts.length, 0)
      await cold.close()
    })
    const again = await openStore(copy)
    const merged = await FileSystem.open(again)
    for (const file of expected) assertContent(file, await merged.read(`/public/${file.path}`))
    await again.close()
    return milliseconds
  }
}

/** One commit in the language of `git fast-import`. */
function importedCommit(branch, parent, files) {
  const header = `commit refs/heads/${branch}\ncommitter ${AUTHOR.name} <${AUTHOR.email}> 0 +0000\ndata 0\n`
  const changes = files.flatMap(({ path, bytes }) => [
    Buffer.from(`M 100644 inline ${path}\ndata ${bytes.length}\n`),
    bytes,
  ])
  return Buffer.concat([Buffer.from(parent ? `${header}from refs/heads/${parent}\n` : header), ...changes])
}

async function prepareGit(place, { base, left, right, expected }, side) {
  const git = (gitdir, ...args) => run([...GIT, '--git-dir', gitdir, ...args])
  const importCommits = (gitdir, ...commits) => {
    git(gitdir, 'init', '--bare')
    run([...GIT, '--git-dir', gitdir, 'fast-import', '--quiet'], { input: Buffer.concat(commits) })
  }
  const branches = [importedCommit('left', 'base', left), importedCommit('right', 'base', right)]
  importCommits(place, importedCommit('base', undefined, base), ...branches)
  // Apart, so that the trees which the merge has to write are not there already.
  importCommits(`${place}-expected`, importedCommit('all', undefined, expected))
  const expectedTree = git(`${place}-expected`, 'rev-parse', 'all^{tree}').text

  if (side === 'git') {
    return async (copy) => {
      const { milliseconds, text } = git(copy, 'merge-tree', '--write-tree', 'left', 'right')
      assert.equal(text, expectedTree)
      return milliseconds
    }
  }
  const { merge } = await import('isomorphic-git')
  return async (gitdir) => {
    const options = { fs, gitdir, ours: 'left', theirs: 'right', author: AUTHOR, cache: {} }
    const milliseconds = await time(() => merge(options))
    assert.equal(git(gitdir, 'rev-parse', 'left^{tree}').text, expectedTree)
    return milliseconds
  }
}
