// The comparator on two long branches, with the Bloom filter in front of its exact table and without.
import assert from 'node:assert/strict'
import { compare, FileSystem } from 'wnfs-sdk'
import { time } from '../clock.mjs'
import { edits, tree } from '../data.mjs'
import { commit } from '../libraries/ours.mjs'
import { branch, coldView } from './growth.mjs'

export async function bloom({ side, sized }) {
  const { VersionCache } = await import(new URL('../../dist/history/version-cache.js', import.meta.url).href)
  const files = tree(1000)
  const fs = await FileSystem.create()
  await commit(fs, 'public', files)
  const { cid: base } = await fs.stat('/public')
  const left = await branch(fs, 'public', edits(files, sized(5000), 1))
  const right = await branch(fs, 'public', edits(files, sized(5000), 2))
  return async () => {
    const store = coldView(fs.blockstore)
    if (side === 'without') new VersionCache(undefined).attachTo(store)
    const work = async () => assert.ok(base.equals((await compare(store, left, right)).at))
    return { first: await time(work), again: await time(work) }
  }
}
