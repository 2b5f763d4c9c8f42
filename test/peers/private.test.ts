import { expect, test } from 'vitest'
import { describeBytes, listOf, noise, type Tree, treeOf } from './listing.ts'
import type { FileSystem } from 'wnfs-sdk'
import { fork, Peer, withFiles } from './peer.ts'

const big = noise(300_000)

/** wnfs reads the tree with the first key and writes one file on top, and we read that. */
async function expectExtends(fs: FileSystem, tree: Tree, path: string): Promise<FileSystem> {
  expect(await treeOf(fs, '/private')).toEqual(tree)
  const peer = await Peer.open(fs, fs.key)
  expect(await peer.tree('private')).toEqual(tree)
  await peer.write(`/private/${path}`, 'theirs')
  const extended = await peer.handOver(fs.key)
  expect(await treeOf(extended, '/private')).toEqual({ ...tree, [path]: 'theirs' })
  return extended
}

test('wnfs reads our inline and block content and writes on top, and we on top of that', async () => {
  const fs = await withFiles({ '/private/d/small': 'é', '/private/big': big, '/private/empty': '' })
  await fs.write('/private/d/small', 'second')
  const tree = { d: null, 'd/small': 'second', big: describeBytes(big), empty: '' }
  const extended = await expectExtends(fs, tree, 'd/small')
  await extended.write('/private/d/small', 'fourth')
  expect((await listOf(extended.history('/private/d/small'))).length).toBe(4)
  expect(await (await Peer.open(extended, fs.key)).tree('private')).toEqual({ ...tree, 'd/small': 'fourth' })
})

test('we read what wnfs made and write on top, and it reads that', async () => {
  const peer = Peer.create()
  await peer.write('/private/d/big', big)
  await peer.write('/private/empty', '')
  const fs = await peer.handOver()
  expect(await fs.stat('/private/empty')).toMatchObject({ size: 0 })
  expect(await fs.read('/private/d/big', { offset: 262_100, length: 9 })).toEqual(big.slice(262_100, 262_109))
  await fs.write('/private/d/ours', 'o')
  const tree = { d: null, 'd/big': describeBytes(big), 'd/ours': 'o', empty: '' }
  expect(await (await Peer.open(fs, fs.key)).tree('private')).toEqual(tree)
})

test('wnfs reads and extends directories that we moved, copied and rotated', async () => {
  const medium = noise(9000)
  const fs = await withFiles({ '/private/old/in/f': medium, '/private/turned/f': 'f' })
  await fs.mv('/private/old', '/private/moved')
  await fs.cp('/private/moved/in', '/private/copy')
  await fs.rotate('/private/turned')
  const content = describeBytes(medium)
  const tree = { moved: null, 'moved/in': null, 'moved/in/f': content, copy: null, 'copy/f': content }
  await expectExtends(fs, { ...tree, turned: null, 'turned/f': 'f' }, 'moved/in/f')
})

test('wnfs reads and extends a recorded merge, with two directories of one name united', async () => {
  const left = await withFiles({ '/private/both': 'base' })
  const right = await fork(left)
  for (const [name, side] of Object.entries({ left, right })) {
    await side.write(`/private/twin/${name}`, name)
    await side.write('/private/both', name)
  }
  await right.write('/private/both', 'right, twice')
  await left.merge(right.root)
  await left.write('/private/after', 'a')
  const both = await left.readText('/private/both')
  const tree = { twin: null, 'twin/left': 'left', 'twin/right': 'right', both, after: 'a' }
  const extended = await expectExtends(left, tree, 'twin/left')
  expect((await extended.conflicts()).map(({ path }) => path)).toEqual(['/private/both'])
})

test('wnfs reads and extends a forced version, and sees nothing of what was overridden', async () => {
  const fs = await withFiles({ '/private/d/f': 'base', '/public/f': 'base' })
  const other = await fork(fs)
  for (const path of ['/private/d/f', '/private/gone', '/public/f']) await other.write(path, 'overridden')
  await fs.write('/private/kept', 'k')
  await fs.force(other.root)
  expect(await (await Peer.open(fs)).tree('public')).toEqual({ f: 'base' })
  await expectExtends(fs, { d: null, 'd/f': 'base', kept: 'k' }, 'd/f')
})

test('we read a directory that wnfs moved wrongly, and moving it again mends it for wnfs', async () => {
  const peer = Peer.create()
  await peer.write('/private/old/in/f', 'f')
  await peer.commit()
  const first = peer.key
  await peer.mv('/private/old', '/private/new')
  const fs = await peer.handOver(first)
  await expect((await Peer.open(fs, first)).tree('private')).rejects.toThrow(/name/i)
  expect(await treeOf(fs, '/private')).toEqual({ new: null, 'new/in': null, 'new/in/f': 'f' })

  await fs.write('/private/new/in/f', 'edited')
  await fs.mv('/private/new', '/private/mended')
  const tree = { mended: null, 'mended/in': null, 'mended/in/f': 'edited' }
  expect(await (await Peer.open(fs, first)).tree('private')).toEqual(tree)
})

test('the owner sees what wnfs wrote with a subtree key', async () => {
  const fs = await withFiles({ '/private/team/f': 'base', '/private/secret': 's' })
  const peer = await Peer.open(fs, await fs.accessKey('/private/team'))
  expect(await peer.tree('private')).toEqual({ f: 'base' })
  await peer.write('/private/f', 'theirs')
  await fs.merge(await peer.commit())
  const tree = { secret: 's', team: null, 'team/f': 'theirs' }
  expect(await treeOf(fs, '/private')).toEqual(tree)
  expect(await treeOf(await fork(fs), '/private')).toEqual(tree)
  await fs.write('/private/secret', 'later')
  expect(await treeOf(await fork(fs), '/private')).toEqual({ ...tree, secret: 'later' })
})

test('the owner sees it also when wnfs forked the subtree at an old revision', async () => {
  const fs = await withFiles({ '/private/team/f': 'base' })
  const key = await fs.accessKey('/private/team')
  const peer = await Peer.open(fs, key)
  await peer.write('/private/theirs', 't')
  for (const text of ['1', '2', '3']) await fs.write('/private/team/f', text)
  expect((await fs.merge(await peer.commit())).conflicts).toEqual([])
  expect(await treeOf(await fork(fs), '/private/team')).toEqual({ f: '3', theirs: 't' })

  await fs.write('/private/team/f', '4')
  expect(await (await Peer.open(fs, key)).tree('private')).toEqual({ f: '4', theirs: 't' })
})
