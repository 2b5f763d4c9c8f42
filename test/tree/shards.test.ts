import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import type { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { FileSystem, merge, verify } from 'wnfs-sdk'
import { bytesStoredBy, createCounted, KIB, numbered } from '../support/compact.ts'
import { Host } from '../support/host.ts'
import {
  changesBetween,
  CountingStore,
  create,
  expectEverywhere,
  filesOf,
  fork,
  SECTIONS,
  writeAll,
} from '../support/replicas.ts'

type Shards = ([CID, number] | null)[]

async function directoryAt(fs: FileSystem, path: string) {
  return dagCbor.decode<Record<string, { shards?: Shards; userland?: object }>>(
    fs.blockstore.get((await fs.stat(path)).cid!) as Uint8Array,
  )['wnfs/pub/dir']
}

describe.each(SECTIONS)('a wide directory in %s', (top) => {
  test('holds what a map does, as it grows and shrinks past the size of a shard', async () => {
    const fs = await create({ compact: true })
    const files: Record<string, string> = {}
    for (const count of [64, 65, 1500, 1100, 66, 64, 65, 0]) {
      await fs.transaction(async (tx) => {
        for (const name of Object.keys(files).slice(count)) {
          await tx.rm(`${top}/${name}`)
          delete files[name]
        }
        for (const [name, text] of Object.entries(numbered(count)))
          if (!files[name]) await tx.write(`${top}/${name}`, (files[name] = text))
        expect((await tx.ls(top)).length).toBe(count)
      })
      expect(await filesOf(await fork(fs), top)).toEqual(files)
    }
    expect((await verify(fs.blockstore, fs.root)).problems).toEqual([])
  })

  test('stores, diffs and merges only the shards that differ', async () => {
    const { fs, store } = await createCounted({ deletes: 'apply' })
    const files = numbered(2000, 'd/f')
    await writeAll(fs, top, files)
    const [start, other] = [fs.root, await fork(fs)]
    expect(await bytesStoredBy(store, () => fs.write(`${top}/d/f1`, 'ours'))).toBeLessThan(30 * KIB)
    await other.write(`${top}/d/new`, 'theirs')
    await other.rm(`${top}/d/f2`)
    await other.mv(`${top}/d/f1`, `${top}/d/moved`)

    // The directory has 272 shards.
    const cold = new CountingStore(store.inner)
    const reader = await FileSystem.open({ blockstore: cold, root: fs.root, key: fs.key })
    expect(await changesBetween(reader, start)).toEqual([{ type: 'modified', path: `${top}/d/f1` }])
    expect(cold.reads.length).toBeLessThan(40)
    cold.reads = []
    await reader.merge(other.root)
    expect(cold.reads.length).toBeLessThan(130)
    const { 'd/f1': _moved, 'd/f2': _removed, ...kept } = files
    await expectEverywhere(reader, top, { ...kept, 'd/moved': 'ours', 'd/new': 'theirs' })
  })

  test('makes no version of a change that undoes itself', async () => {
    const fs = await create({ compact: true })
    await writeAll(fs, top, numbered(100))
    const { root } = fs
    await fs.transaction(async (tx) => {
      await tx.write(`${top}/other`, 'x')
      await tx.rm(`${top}/other`)
    })
    expect(fs.root).toEqual(root)
  })
})

test("a public directory's shards follow from its entries, in whatever order they came and went", async () => {
  const now = () => 0
  const batches = fc.array(fc.tuple(fc.nat(200), fc.nat(90), fc.boolean()), { minLength: 1, maxLength: 6 })
  const property = fc.asyncProperty(batches, async (changes) => {
    const [stepwise, atOnce] = [await create({ compact: true, now }), await create({ compact: true, now })]
    for (const [start, count, isRemoval] of [[0, 70, false] as const, ...changes]) {
      await stepwise.transaction(async (tx) => {
        for (let index = start; index < start + count; index++) {
          if (!isRemoval) await tx.write(`/public/f${index}`, 'x')
          else if (await tx.exists(`/public/f${index}`)) await tx.rm(`/public/f${index}`)
        }
      })
    }
    await writeAll(atOnce, '/public', await filesOf(stepwise, '/public'))
    const [a, b] = [await directoryAt(stepwise, '/public'), await directoryAt(atOnce, '/public')]
    expect([a.shards, a.userland]).toEqual([b.shards, b.userland])
  })
  await fc.assert(property, { seed: 1, numRuns: 25 })
})

test('a merge is written again under compact, so that the order of merging and switching makes no difference', async () => {
  const a = await create()
  const [b, c] = [await fork(a), await fork(a)]
  await writeAll(a, '/public', numbered(40, 'a'))
  await writeAll(b, '/public', numbered(40, 'b'))
  await c.configure({ compact: true })
  const join = async (...roots: CID[]) => (await merge(a.blockstore, roots)).root
  const merged = await join(await join(a.root, b.root), c.root)
  expect(merged).toEqual(await join(a.root, await join(b.root, c.root)))
  expect((await directoryAt(await fork(a, a.key, merged), '/public')).shards).toHaveLength(16)
})

test.each<[string, (shards: Shards) => unknown[]]>([
  ['in the wrong places', (shards) => shards.toReversed()],
  ['of another size than stated', (shards) => shards.map((shard) => shard && [shard[0], shard[1] + 1])],
  ['too few to fill a trie', (shards) => shards.slice(1)],
])('shards that are %s are refused with their path', async (_, forge) => {
  const fs = await create({ compact: true })
  await writeAll(fs, '/public', numbered(100))
  const [host, directory] = [new Host(fs.blockstore), await directoryAt(fs, '/public')]
  const top = host.put({ 'wnfs/pub/dir': { ...directory, shards: forge(directory.shards!) } })
  const forged = await fork(fs, fs.key, host.put({ ...host.fields(fs.root), public: top }))
  await expect(forged.ls('/public')).rejects.toMatchObject({
    code: 'INVALID_DATA',
    path: '/public',
    cid: expect.anything(),
  })
})

test('an edit of a merge gives the entries of a wide directory that it has adopted no keys a second time', async () => {
  // Chance decides which of the two folders goes on, and so whether the wide one is adopted.
  for (let round = 0; round < 8; round++) {
    const a = await create({ compact: true })
    const b = await fork(a)
    await writeAll(a, '/private/p/wide', { ...numbered(70), 'sub/f': 'old' })
    await b.write('/private/p/other', 'x')
    await a.merge(b.root)
    await b.merge(a.root)
    const key = await a.accessKey('/private/p/wide/sub')
    const holder = await fork(a, key)
    await b.write('/private/p/wide/f0', 'edit')
    await b.write('/private/p/wide/sub/g', 'new')
    await holder.merge(b.root)
    expect(await holder.readText('/private/g')).toBe('new')
  }
})
