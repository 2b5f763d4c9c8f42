// wnfs drops the version log, so its roots hold private writes that no log accounts for.
import type { CID } from 'multiformats/cid'
import { beforeAll, expect, test } from 'vitest'
import { compare, FileSystem, merge, verify } from 'wnfs-sdk'
import { treeOf } from './listing.ts'
import { fork, Peer, withFiles } from './peer.ts'

let base: FileSystem
let roots: Record<'theirs' | 'theirsToo' | 'ours' | 'onTheirs', CID>

const merged = async (...cids: CID[]): Promise<CID> => (await merge(base.blockstore, cids)).root
const orderOf = async (local: CID, remote: CID): Promise<string> =>
  (await compare(base.blockstore, local, remote)).order
const open = (root: CID): Promise<FileSystem> =>
  FileSystem.open({ blockstore: base.blockstore, root, key: base.key })

async function extend(writer: Pick<Peer, 'write'>, name: string): Promise<void> {
  await writer.write(`/private/d/${name}`, name)
  await writer.write(`/public/${name}`, name)
}

beforeAll(async () => {
  base = await withFiles({ '/private/d/base': 'base' })
  const [first, second, ours] = [
    await Peer.open(base, base.key),
    await Peer.open(base, base.key),
    await fork(base),
  ]
  await extend(first, 'theirs')
  await extend(second, 'theirsToo')
  await extend(ours, 'ours')
  const onTheirs = await first.handOver(base.key)
  const theirs = onTheirs.root
  await extend(onTheirs, 'onTheirs')
  roots = { theirs, theirsToo: await second.commit(), ours: ours.root, onTheirs: onTheirs.root }
})

test('no root is said to contain one whose writes it lacks', async () => {
  const { theirs, theirsToo, ours, onTheirs } = roots
  expect(await orderOf(onTheirs, theirs)).toBe('Ahead')
  expect(await orderOf(theirs, onTheirs)).toBe('Behind')
  for (const other of [base.root, theirsToo, ours]) expect(await orderOf(other, theirs)).toBe('DivergedAt')
  expect(await orderOf(ours, onTheirs)).toBe('DivergedAt')
})

test('merging is commutative, associative and idempotent, and its result contains each input', async () => {
  const all = [base.root, ...Object.values(roots)]
  for (const a of all) {
    for (const b of all) {
      const both = await merged(a, b)
      expect(await merged(b, a)).toEqual(both)
      expect(await merged(both, a)).toEqual(both)
      expect(await orderOf(both, a)).toBe(both.equals(a) ? 'InSync' : 'Ahead')
      for (const c of all) expect(await merged(both, c)).toEqual(await merged(a, await merged(b, c)))
    }
  }
})

test('no write is lost in the merge, or in the version that records it, for us or for wnfs', async () => {
  const fs = await open(await merged(...Object.values(roots)))
  const written = Object.fromEntries(Object.keys(roots).map((name) => [name, name]))
  expect(await treeOf(fs, '/public')).toEqual(written)
  expect(await treeOf(fs, '/private/d')).toEqual({ ...written, base: 'base' })

  await fs.write('/private/d/base', 'recorded')
  expect((await verify(fs.blockstore, fs.root)).problems).toEqual([])
  expect(await treeOf(await fork(fs), '/private/d')).toEqual({ ...written, base: 'recorded' })
  expect(await (await Peer.open(fs, base.key)).tree('private')).toEqual(await treeOf(fs, '/private'))
})

test('an unlogged write is still seen after its root was merged with one of a later log', async () => {
  const later = await open(roots.ours)
  await later.write('/private/d/later', 'later')
  const fs = await open(await merged(await merged(roots.ours, roots.theirsToo), later.root))
  expect(Object.keys(await treeOf(fs, '/private/d'))).toEqual(['base', 'later', 'ours', 'theirsToo'])
})
