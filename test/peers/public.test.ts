import { expect, test } from 'vitest'
import { compare, merge, verify } from 'wnfs-sdk'
import { describeBytes, listOf, noise, treeOf } from './listing.ts'
import { fork, Peer, withFiles } from './peer.ts'

const big = noise(600_000)

test('wnfs reads our public tree and writes on top, and we on top of that', async () => {
  const fs = await withFiles({
    '/public/a/b/c': 'c',
    '/public/big': big,
    '/public/empty': '',
    '/public/日本 ☕': 'é',
  })
  await fs.symlink('a/b', '/public/link')
  await fs.setMetadata('/public/a/b/c', { colour: 'red' })
  const tree = {
    a: null,
    'a/b': null,
    'a/b/c': 'c',
    big: describeBytes(big),
    empty: '',
    '日本 ☕': 'é',
    link: 'a/b',
  }
  const peer = await Peer.open(fs)
  expect(await peer.tree('public')).toEqual(tree)

  await peer.write('/public/a/b/c', 'a longer text')
  const theirs = await peer.handOver(fs.key)
  expect(await theirs.stat('/public/a/b/c')).toMatchObject({ size: 13, metadata: { colour: 'red' } })
  expect(await theirs.stat('/public/link')).toMatchObject({ type: 'symlink', target: 'a/b' })
  expect((await compare(fs.blockstore, theirs.root, fs.root)).sections.public.order).toBe('Ahead')

  await theirs.write('/public/a/b/c', 'ours again')
  expect((await listOf(theirs.history('/public/a/b/c'))).length).toBe(4)
  expect(await (await Peer.open(theirs)).tree('public')).toEqual({ ...tree, 'a/b/c': 'ours again' })
})

test('we read a tree that wnfs made, in ranges too, and writing the same bytes changes nothing', async () => {
  const peer = Peer.create()
  await peer.write('/public/d/big', big)
  await peer.write('/public/empty', '')
  await peer.commit()
  await peer.mv('/public/d', '/public/e')
  const fs = await peer.handOver()
  expect(await treeOf(fs, '/public')).toEqual({ e: null, 'e/big': describeBytes(big), empty: '' })
  expect(await fs.read('/public/e/big', { offset: 262_100, length: 100 })).toEqual(
    big.slice(262_100, 262_200),
  )
  const { root } = fs
  await fs.write('/public/e/big', big)
  await fs.write('/public/empty', '')
  expect(fs.root).toEqual(root)
  expect((await verify(fs.blockstore, root)).problems).toEqual([])
})

test('wnfs reads our merge as we do, and what it writes on top is ahead of both sides', async () => {
  const left = await withFiles({ '/public/d/both': 'base', '/public/clash': 'base' })
  const right = await fork(left)
  await left.write('/public/d/both', 'left')
  await left.write('/public/d/left', 'l')
  await right.write('/public/d/both', 'right')
  await right.write('/public/right', 'r')
  const sides = [left.root, right.root]
  expect((await left.merge(right.root)).conflicts.map(({ path }) => path)).toEqual(['/public/d/both'])

  const peer = await Peer.open(left)
  expect(await peer.tree('public')).toEqual(await treeOf(left, '/public'))
  expect(peer.public.previousCids().length).toBe(2)
  await peer.write('/public/d/both', 'settled')
  const theirs = await peer.handOver()
  expect(await theirs.conflicts()).toEqual([])
  for (const side of [...sides, left.root])
    expect((await compare(left.blockstore, theirs.root, side)).sections.public.order).toBe('Ahead')
})

test('a branch by wnfs merges with ours to one root in both orders', async () => {
  const fs = await withFiles({ '/public/d/kept': 'k', '/public/d/edited': 'base', '/public/removed': 'r' })
  const peer = await Peer.open(fs)
  await peer.write('/public/d/edited', 'theirs')
  await peer.write('/public/same', big)
  await peer.rm('/public/removed')
  const theirs = await peer.commit()
  await fs.write('/public/d/ours', 'o')
  await fs.write('/public/same', big)

  const reversed = await merge(fs.blockstore, [theirs, fs.root])
  expect(await fs.merge(theirs)).toEqual({
    root: reversed.root,
    unapplied: [],
    rejected: [],
    conflicts: [],
    resurrected: ['/public/removed'],
    overruled: [],
  })
  const tree = {
    d: null,
    'd/kept': 'k',
    'd/edited': 'theirs',
    'd/ours': 'o',
    removed: 'r',
    same: describeBytes(big),
  }
  expect(await treeOf(fs, '/public')).toEqual(tree)
  expect(await (await Peer.open(fs)).tree('public')).toEqual(tree)
})

test('our edits follow the moves that wnfs made, also where it edited what it moved', async () => {
  const fs = await withFiles({
    '/public/d/f': 'f',
    '/public/d/g': 'g',
    '/public/e/h': 'h',
    '/public/e/i': 'i',
    '/public/top': 't',
  })
  await fs.write('/public/top', 'second')
  const peer = await Peer.open(fs)
  await peer.mv('/public/d', '/public/x')
  await peer.mv('/public/top', '/public/renamed')
  await peer.mv('/public/e', '/public/y')
  await peer.write('/public/y/i', 'theirs')
  const theirs = await peer.commit()
  for (const path of ['d/f', 'e/h', 'top']) await fs.write(`/public/${path}`, 'ours')
  expect(await fs.merge(theirs)).toMatchObject({ conflicts: [], resurrected: [], overruled: [] })
  const files = { 'x/f': 'ours', 'x/g': 'g', 'y/h': 'ours', 'y/i': 'theirs', renamed: 'ours' }
  expect(await treeOf(fs, '/public')).toEqual({ x: null, y: null, ...files })
})
