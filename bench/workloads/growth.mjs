// The same small change in a small and in a large file system, always with nothing cached.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { compare, diff, FileSystem, MemoryBlockstore, merge } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/node'
import { timeEach } from '../clock.mjs'
import { assertContent, edits, noise, tree } from '../data.mjs'
import { commit } from '../libraries/ours.mjs'

const BRANCH_VERSIONS = 10

/** A view of a store that shares no cache with it, and keeps what is written to itself. */
export function coldView(store) {
  const added = new MemoryBlockstore()
  return {
    get: (cid) => (store.has(cid) ? store : added).get(cid),
    has: (cid) => store.has(cid) || added.has(cid),
    put: (cid, bytes) => added.put(cid, bytes),
  }
}

/** The root of a branch with one version for each change. */
export async function branch({ blockstore, root, key }, section, changes) {
  const fs = await FileSystem.open({ blockstore, root, key })
  for (const change of changes) await commit(fs, section, [change])
  return fs.root
}

async function publicGrowth(folder, fileCount, versionCount) {
  const files = tree(fileCount)
  const fs = await FileSystem.create()
  await commit(fs, 'public', files)
  for (let version = 1; version < versionCount; version++)
    await fs.write(`/public/${files[version % files.length].path}`, `${version}`)
  const [ours, theirs] = [1, 2].map((offset) => edits(files, BRANCH_VERSIONS, offset))
  const [left, right] = [await branch(fs, 'public', ours), await branch(fs, 'public', theirs)]
  const cold = () => coldView(fs.blockstore)

  const checked = await FileSystem.open({ blockstore: cold(), root: left })
  const { root: merged } = await checked.merge(right)
  for (const file of [...ours, ...theirs]) assertContent(file, await checked.read(`/public/${file.path}`))

  const reopen = folder && (await reopening(join(folder, 'store'), files))
  return async () => ({
    compare: await timeEach(async () => {
      assert.equal((await compare(cold(), left, right)).order, 'DivergedAt')
    }),
    diff: await timeEach(async () => {
      let modified = 0
      for await (const { type } of diff(cold(), left, right)) if (type === 'modified') modified++
      assert.equal(modified, 2 * BRANCH_VERSIONS)
    }),
    merge: await timeEach(async () => {
      assert.ok(merged.equals((await merge(cold(), [left, right])).root))
    }),
    version: await timeEach(async () => {
      assert.ok(!left.equals(await branch({ blockstore: cold(), root: left }, 'public', [theirs[0]])))
    }),
    ...(reopen && { reopen: await timeEach(reopen) }),
  })
}

/** Fills a store on disk. Gives work that opens it, reads one file and closes it. */
async function reopening(place, files) {
  const store = await openStore(place)
  await commit(await FileSystem.create(store), 'public', files)
  await store.close()
  return async () => {
    const again = await openStore(place)
    assertContent(files[0], await (await FileSystem.open(again)).read(`/public/${files[0].path}`))
    await again.close()
  }
}

/** Two replicas write one file each. Gives work that opens one, merges the other and reads both files. */
async function readingAfterMerge(fs, changes) {
  const [left, right] = [await branch(fs, 'private', [changes[0]]), await branch(fs, 'private', [changes[1]])]
  return async () => {
    const replica = await FileSystem.open({ blockstore: coldView(fs.blockstore), root: left, key: fs.key })
    await replica.merge(right)
    for (const file of changes) assertContent(file, await replica.read(`/private/${file.path}`))
  }
}

export async function privateHistory({ side, sized }) {
  const revisions = sized(side === 'large' ? 5000 : 500)
  const fs = await FileSystem.create()
  await fs.write('/private/file', 'first')
  const fileKey = await fs.accessKey('/private/file')
  for (let revision = 1; revision <= revisions; revision++) await fs.write('/private/file', `${revision}`)
  const opening = (key, path) => async () => {
    const again = await FileSystem.open({ blockstore: coldView(fs.blockstore), root: fs.root, key })
    assert.equal(await again.readText(path), `${revisions}`)
  }
  const changes = ['left', 'right'].map((path) => ({ path, bytes: noise(path) }))
  const afterMerge = await readingAfterMerge(fs, changes)
  return async () => ({
    open: await timeEach(opening(fs.key, '/private/file')),
    search: await timeEach(opening(fileKey, '/private')),
    afterMerge: await timeEach(afterMerge),
  })
}

export async function privateWidth({ side, sized }) {
  const files = tree(sized(side === 'large' ? 2000 : 200))
  const fs = await FileSystem.create()
  await commit(fs, 'private', files)
  const afterMerge = await readingAfterMerge(fs, edits(files, 2))
  return async () => ({ afterMerge: await timeEach(afterMerge) })
}

/** A holder and the owner write one file each. Each then merges the other's root, reads both files and writes. */
export async function privateHolder({ side, sized }) {
  const files = tree(sized(side === 'large' ? 10_000 : 1000)).map((file) => ({
    ...file,
    path: `team/${file.path}`,
  }))
  const fs = await FileSystem.create()
  await commit(fs, 'private', files)
  const key = await fs.accessKey('/private/team')
  const [ours, theirs] = edits(files, 2)
  const inTeam = (file) => ({ ...file, path: file.path.slice('team/'.length) })
  const owner = await branch(fs, 'private', [ours])
  const holder = await branch({ blockstore: fs.blockstore, root: fs.root, key }, 'private', [inTeam(theirs)])
  const merging = (options, root, changes) => async () => {
    const replica = await FileSystem.open({ blockstore: coldView(fs.blockstore), ...options })
    await replica.merge(root)
    for (const file of changes) assertContent(file, await replica.read(`/private/${file.path}`))
    await replica.write('/private/last', 'last')
  }
  return async () => ({
    byOwner: await timeEach(merging({ root: owner, key: fs.key }, holder, [ours, theirs])),
    byHolder: await timeEach(merging({ root: holder, key }, owner, [ours, theirs].map(inTeam))),
  })
}

export const publicHistory = ({ side, sized }) =>
  publicGrowth(undefined, sized(10_000), sized(side === 'large' ? 100_000 : 100))

export const publicWidth = ({ side, folder, sized }) =>
  publicGrowth(folder, sized(side === 'large' ? 100_000 : 10_000), 1)
