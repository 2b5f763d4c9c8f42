// Merges that could cost as much as the whole tree or the whole history, always with nothing cached.
import assert from 'node:assert/strict'
import { compare, FileSystem } from 'wnfs-sdk'
import { timeEach } from '../clock.mjs'
import { assertContent, edits, noise, tree } from '../data.mjs'
import { commit } from '../libraries/ours.mjs'
import { branch, coldView } from './growth.mjs'

const CRISS_CROSS_FILES = 20

/** Gives work that opens one root, merges the other with nothing to report, and reads the files. */
function merging(blockstore, [left, right], files) {
  return async () => {
    const fs = await FileSystem.open({ blockstore: coldView(blockstore), root: left })
    const { conflicts, resurrected, overruled } = await fs.merge(right)
    assert.deepEqual([...conflicts, ...resurrected, ...overruled], [])
    for (const file of files) assertContent(file, await fs.read(`/public/${file.path}`))
    return fs
  }
}

/** One side renames the directory that holds every file, and the other edits one of them. */
export async function movedDirectory({ side, sized }) {
  const files = tree(sized(side === 'large' ? 10_000 : 1000))
  const within = (directory) => (file) => ({ ...file, path: `${directory}/${file.path}` })
  const fs = await FileSystem.create()
  await commit(fs, 'public', files.map(within('old')))
  const [edit] = edits(files, 1)
  const edited = await branch(fs, 'public', [within('old')(edit)])
  await fs.mv('/public/old', '/public/new')

  const merge = merging(fs.blockstore, [fs.root, edited], [within('new')(edit)])
  const merged = await merge()
  assert.deepEqual(await merged.ls('/public'), [{ name: 'new', type: 'directory' }])
  for (const file of files.slice(1)) assertContent(file, await merged.read(`/public/new/${file.path}`))
  return async () => ({ merge: await timeEach(merge) })
}

/**
 * In each round, each replica merges the other's root and writes. Where that root is a round late, no two merges
 * are alike, so neither replica holds the merge of their common ancestors.
 */
async function crossing({ side, sized }, { isLate }) {
  const rounds = sized(side === 'large' ? 1000 : 100)
  const files = tree(CRISS_CROSS_FILES)
  const first = await FileSystem.create()
  await commit(first, 'public', files)
  const { blockstore } = first
  const replicas = [first, await FileSystem.open({ blockstore, root: first.root })]
  const rootsNow = () => replicas.map(({ root }) => root)
  let earlier = rootsNow()
  for (let round = 0; round < rounds; round++) {
    const before = rootsNow()
    for (const [own, fs] of replicas.entries()) {
      const index = (2 * round + own) % files.length
      files[index] = { ...files[index], bytes: noise(`${round} ${own}`) }
      await fs.merge((isLate ? earlier : before)[1 - own])
      await commit(fs, 'public', [files[index]])
    }
    earlier = before
  }
  const { sections } = await compare(blockstore, ...rootsNow())
  assert.equal(sections.public.bases.length, isLate ? 2 : 1)
  const merge = merging(blockstore, rootsNow(), files)
  return async () => ({ merge: await timeEach(merge) })
}

export const crissCross = (options) => crossing(options, { isLate: false })

export const lateCrissCross = (options) => crossing(options, { isLate: true })
