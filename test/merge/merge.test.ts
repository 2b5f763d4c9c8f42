import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { compare, FileSystem, merge, resolvers } from 'wnfs-sdk'
import {
  collect,
  CountingStore,
  create,
  diverge,
  expectEverywhere,
  filesOf,
  fork,
  SECTIONS,
  textsOf,
  writeAll,
} from '../support/replicas.ts'

const fieldsOf = async (fs: FileSystem, cid: CID | undefined) =>
  Object.values(dagCbor.decode<object>((await fs.blockstore.get(cid!)) as Uint8Array))[0]

describe.each(SECTIONS)('%s', (top) => {
  test('edits to different files all survive, and any order and grouping gives one root', async () => {
    const [a, b, c] = await diverge(top, { 'd/x': 'x', 'd/y': 'y' })
    await a.write(`${top}/d/x`, 'x by a')
    await b.write(`${top}/d/y`, 'y by b')
    await c.write(`${top}/d/z`, 'z by c')
    const join = async (...roots: CID[]) => (await merge(a.blockstore, roots)).root
    const all = await join(a.root, b.root, c.root)
    const ab = await join(a.root, b.root)
    expect(await join(c.root, ab)).toEqual(all)
    expect(await join(await join(c.root, b.root), ab)).toEqual(all)
    expect(await join(all, all, a.root)).toEqual(all)
    expect((await compare(a.blockstore, all, ab)).order).toBe('Ahead')
    expect(await a.merge(b.root, c.root)).toEqual({
      root: all,
      unapplied: [],
      rejected: [],
      conflicts: [],
      resurrected: [],
      overruled: [],
    })
    await expectEverywhere(a, top, { 'd/x': 'x by a', 'd/y': 'y by b', 'd/z': 'z by c' })
  })

  test('clashing edits are a conflict that outlives moves and metadata edits, until a write', async () => {
    const [a, b] = await diverge(top, { f: 'base', same: 'base' })
    await writeAll(a, top, { f: 'by a', same: 'agreed' })
    await writeAll(b, top, { f: 'by b', same: 'agreed' })
    const { conflicts } = await a.merge(b.root)
    expect(conflicts).toMatchObject([{ path: `${top}/f`, kind: 'content' }])
    expect(await textsOf(conflicts[0])).toEqual(['by a', 'by b'])
    const [highest] = conflicts[0].versions.toSorted((x, y) => Buffer.compare(y.cid.bytes, x.cid.bytes))
    const shown = Buffer.from(await highest.read()).toString()
    await expectEverywhere(a, top, { f: shown, same: 'agreed' }, [`${top}/f`])

    await a.setMetadata(`${top}/f`, { executable: true })
    await a.mv(`${top}/f`, `${top}/g`)
    expect(await textsOf((await (await fork(a)).conflicts())[0])).toEqual(['by a', 'by b'])
    await a.write(`${top}/g`, 'settled')
    await expectEverywhere(a, top, { g: 'settled', same: 'agreed' })
  })

  test('a file that was deleted and written anew beats the untouched old one', async () => {
    for (let round = 0; round < 6; round++) {
      const [a, b] = await diverge(top, { f: 'stale' })
      await a.rm(`${top}/f`)
      await a.write(`${top}/f`, 'fresh')
      await b.write(`${top}/other`, 'o')
      await a.merge(b.root)
      await expectEverywhere(a, top, { f: 'fresh', other: 'o' })
    }
  })

  test('by default deleted paths come back, and each is reported', async () => {
    const [a, b] = await diverge(top, { 'd/x': 'x', f: 'f', both: 'b' })
    for (const name of ['d', 'f', 'both']) await a.rm(`${top}/${name}`)
    await b.rm(`${top}/both`)
    await b.write(`${top}/d/new`, 'n')
    expect((await a.merge(b.root)).resurrected).toEqual([`${top}/d`, `${top}/d/x`, `${top}/f`])
    await expectEverywhere(a, top, { 'd/x': 'x', 'd/new': 'n', f: 'f' })
  })

  test('under apply a delete beats an untouched entry, and an edit beats a delete', async () => {
    const files = {
      'd/old': '1',
      'd/sub/edited': '2',
      'd/sub/old': '3',
      'e/x': '4',
      'e/y': '5',
      f: '6',
      g: '7',
    }
    const [a, b] = await diverge(top, files, { deletes: 'apply' })
    for (const name of ['d', 'e', 'f', 'g']) await a.rm(`${top}/${name}`)
    await writeAll(b, top, { 'd/sub/edited': 'edited', 'd/new': 'new', g: 'edited' })
    await b.rm(`${top}/e/x`)
    await a.merge(b.root)
    await expectEverywhere(a, top, { 'd/sub/edited': 'edited', 'd/new': 'new', g: 'edited' })
    expect(await a.exists(`${top}/e`)).toBe(false)
  })

  test('under apply a directory that was deleted and made again does not get its old files back', async () => {
    const [a, b] = await diverge(top, { 'd/old': '1', 'd/edited': '2' }, { deletes: 'apply' })
    await a.rm(`${top}/d`)
    await a.write(`${top}/d/fresh`, 'fresh')
    await b.write(`${top}/d/edited`, 'edited')
    await a.merge(b.root)
    await expectEverywhere(a, top, { 'd/edited': 'edited', 'd/fresh': 'fresh' })
  })

  test('a one-off policy is an ordinary version, which later merges do not undo', async () => {
    const [a, b] = await diverge(top, { 'd/gone': '1', 'd/kept': '2' })
    await a.rm(`${top}/d/gone`)
    await b.write(`${top}/d/kept`, 'edited')
    const pure = (await merge(a.blockstore, [a.root, b.root])).root
    await a.merge(b.root, { deletes: 'apply' })
    expect(a.settings.deletes).toBe('resurrect')
    expect((await compare(a.blockstore, a.root, pure)).order).toBe('Ahead')
    await a.merge(pure)
    await expectEverywhere(a, top, { 'd/kept': 'edited' })
  })

  test('a directory beats a file, which stays listed through later versions and merges', async () => {
    const [a, b, c] = await diverge(top, { other: 'o' })
    await a.write(`${top}/n/inside`, 'i')
    await b.write(`${top}/n`, 'the file')
    await c.merge(a.root)
    await c.write(`${top}/n/by-c`, 'c')
    expect((await a.merge(b.root)).conflicts).toMatchObject([
      { kind: 'type', versions: [{ type: 'directory' }, { type: 'file' }] },
    ])
    await a.write(`${top}/n/more`, 'm')
    await a.merge(c.root)
    await expectEverywhere(a, top, { 'n/inside': 'i', 'n/more': 'm', 'n/by-c': 'c', other: 'o' }, [
      `${top}/n`,
    ])

    const unaware = await fork(a)
    await unaware.write(`${top}/n/late`, 'l')
    const [conflict] = await a.conflicts()
    expect(await textsOf(conflict)).toEqual(['the file'])
    const takesFile = await fork(a)
    await takesFile.resolve(`${top}/n`, conflict.versions[1])
    await expectEverywhere(takesFile, top, { n: 'the file', other: 'o' })
    await a.resolve(`${top}/n`, conflict.versions[0])
    await a.merge(unaware.root)
    expect(await a.conflicts()).toEqual([])
  })

  test('directories of one name that were made apart are united, and go on merging', async () => {
    const [a, b, c] = await diverge(top, { other: 'o' }, { deletes: 'apply' })
    await writeAll(a, top, { 'n/a/x': 'a', 'n/a/y': 'a' })
    await writeAll(b, top, { 'n/b/x': 'b', 'n/b/y': 'b' })
    const [onlyA, onlyB] = [await fork(a), await fork(b)]
    await c.merge(a.root, b.root)
    await a.merge(b.root)
    await a.write(`${top}/recorded-by-a`, '1')
    await c.write(`${top}/recorded-by-c`, '2')
    await onlyA.write(`${top}/n/a/x`, 'a again')
    await onlyB.write(`${top}/n/b/x`, 'b again')
    await onlyB.rm(`${top}/n/b/y`)
    await a.merge(c.root, onlyA.root, onlyB.root)
    const files = { 'n/a/x': 'a again', 'n/a/y': 'a', 'n/b/x': 'b again' }
    await expectEverywhere(a, top, { ...files, other: 'o', 'recorded-by-a': '1', 'recorded-by-c': '2' })
  })

  test('metadata merges key by key', async () => {
    const [a, b] = await diverge(top, { f: 'f' })
    await a.setMetadata(`${top}/f`, { removed: 1, changed: 1 })
    await b.merge(a.root)
    await a.setMetadata(`${top}/f`, { removed: undefined, byA: 'a', modified: 2_000_000_000 })
    await b.setMetadata(`${top}/f`, { changed: 2, byB: 'b' })
    expect((await a.merge(b.root)).conflicts).toEqual([])
    const expected = { created: expect.any(Number), modified: 2_000_000_000, changed: 2, byA: 'a', byB: 'b' }
    expect((await a.stat(`${top}/f`)).metadata).toEqual(expected)
  })

  test.each([
    ['ours', 'by a'],
    ['theirs', 'by b'],
    ['newest', 'by b'],
  ] as const)('the resolver %s picks "%s"', async (name, expected) => {
    const [a, b] = await diverge(top, { f: 'base' })
    await a.write(`${top}/f`, 'by a')
    await b.write(`${top}/f`, 'by b')
    expect((await a.merge(b.root, { resolve: resolvers[name] })).conflicts).toEqual([])
    await expectEverywhere(a, top, { f: expected })
    expect((await collect(a.history(`${top}/f`)))[0].resolved).toBe(true)
    expect((await compare(a.blockstore, b.root, a.root)).order).toBe('Behind')
  })

  test('replicas that each keep both end with one copy', async () => {
    const [a, b] = await diverge(top, { 'f.txt': 'base' })
    await a.write(`${top}/f.txt`, 'by a')
    await b.write(`${top}/f.txt`, 'by b')
    const { root } = a
    await a.merge(b.root, { resolve: resolvers.keepBoth })
    await b.merge(root, { resolve: resolvers.keepBoth })
    expect((await a.merge(b.root)).conflicts).toEqual([])
    const files = await filesOf(a, top)
    expect(Object.keys(files)).toEqual([expect.stringMatching(/^f \(conflict \w{8}\)\.txt$/), 'f.txt'])
    expect(Object.values(files).sort()).toEqual(['by a', 'by b'])
  })

  test('a resolver may read and write new content, and one that throws changes nothing', async () => {
    const [a, b] = await diverge(top, { f: 'base' })
    await a.write(`${top}/f`, 'by a')
    await b.write(`${top}/f`, 'by b')
    const { root } = a
    await expect(a.merge(b.root, { resolve: () => Promise.reject(new Error('no')) })).rejects.toThrow('no')
    expect(a.root).toEqual(root)
    await a.merge(b.root, {
      resolve: async (conflict) => ({
        content: [await a.readText(conflict.path), ...(await textsOf(conflict))].join(),
      }),
    })
    await expectEverywhere(a, top, { f: 'by a,by a,by b' })
  })

  test('others fast-forward to a forced version, and its history keeps what it overrode', async () => {
    const [a, b] = await diverge(top, { 'd/f': 'base', 'd/untouched': 'base', gone: 'base' })
    await a.write(`${top}/d/f`, 'by a')
    await writeAll(b, top, { 'd/f': 'by b', 'd/untouched': 'by b', added: 'by b' })
    await b.rm(`${top}/gone`)
    const overridden = (await b.stat(top)).cid!
    const kept = (await a.stat(top)).cid!
    await a.force(b.root)
    expect((await compare(a.blockstore, b.root, a.root)).order).toBe('Behind')
    expect((await b.merge(a.root)).root).toEqual(a.root)
    await expectEverywhere(b, top, { 'd/f': 'by a', 'd/untouched': 'base', gone: 'base' })
    expect((await collect(b.history(top)))[0]).toMatchObject({ forced: true, parents: [kept, overridden] })
    expect(await (await b.at(overridden)).readText(`${top}/added`)).toBe('by b')
    const { privateLog } = dagCbor.decode<{ privateLog: CID }>((await a.blockstore.get(a.root)) as Uint8Array)
    expect(await fieldsOf(a, privateLog)).toMatchObject({ forced: true })
  })

  test('a merge reads the same few blocks however much the sides share', async () => {
    const reads = []
    for (const shared of [2, 40]) {
      const a = await create()
      for (let i = 0; i < shared; i++) await a.write(`${top}/shared/${i}`, `${i}`)
      const b = await fork(a)
      await a.write(`${top}/a`, 'a')
      await b.write(`${top}/b`, 'b')
      const blockstore = new CountingStore(a.blockstore)
      await (await FileSystem.open({ blockstore, root: a.root, key: a.key })).merge(b.root)
      reads.push(blockstore.reads.filter(({ code }) => top === '/public' || code === 0x55).length)
    }
    expect(reads[1]).toBe(reads[0])
  })
})

test('a merge node lists its heads lowest first, and goes back through the highest', async () => {
  const replicas = await diverge('/public', { f: 'base' }, { deletes: 'apply' })
  for (const [i, fs] of replicas.entries()) await fs.write(`/public/${i}`, 'x')
  const heads = await Promise.all(replicas.map(async (fs) => (await fs.stat('/public')).cid!))
  const [low, middle, high] = heads.sort((x, y) => Buffer.compare(x.bytes, y.bytes)).map(String)
  const [a, b, c] = replicas
  await a.merge(b.root, c.root)
  const fields = await fieldsOf(a, (await a.stat('/public')).cid)
  expect(fields.mergeHistory.map(String)).toEqual([low, middle, high])
  expect(fields.previous.map(String)).toEqual([high, low, middle])
  expect(fields.deletes).toBe('apply')
})

test('settings spread by merging, and a root without them is behind', async () => {
  const [a, b] = await diverge('/public', { f: 'f' })
  await b.configure({ deletes: 'apply', pretty: true, compact: true })
  expect(await compare(a.blockstore, a.root, b.root)).toMatchObject({
    order: 'Behind',
    sections: { public: { order: 'InSync' } },
  })
  await a.write('/public/g', 'g')
  expect((await compare(a.blockstore, a.root, b.root)).order).toBe('DivergedAt')
  await a.merge(b.root)
  expect(a.settings).toEqual({ deletes: 'apply', pretty: true, compact: true })
  await expect(a.configure({ pretty: false })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
})

test('switching to apply keeps what earlier merges brought back', async () => {
  const [a, b] = await diverge('', { 'public/f': 'f', 'private/f': 'f' })
  for (const top of SECTIONS) await Promise.all([a.rm(`${top}/f`), b.write(`${top}/g`, 'g')])
  await a.merge(b.root)
  await a.configure({ deletes: 'apply' })
  await a.merge(b.root)
  for (const top of SECTIONS) await expectEverywhere(a, top, { f: 'f', g: 'g' })
})

test('a withdrawn exchange key stays withdrawn', async () => {
  const [a, b] = await diverge('/exchange', { 'old/v1.exchange_key': 'k' })
  await a.rm('/exchange/old')
  await b.write('/exchange/new/v1.exchange_key', 'k')
  await a.merge(b.root)
  expect(await a.ls('/exchange')).toEqual([{ name: 'new', type: 'directory' }])
})

test('file systems that were created apart merge, and their two private trees are reported', async () => {
  const a = await create()
  const b = await create({ blockstore: a.blockstore })
  await writeAll(a, '', { 'public/a': 'a', 'private/a': 'a' })
  await writeAll(b, '', { 'public/b': 'b', 'private/b': 'b' })
  expect((await a.merge(b.root)).conflicts).toEqual([{ path: '/private', kind: 'unrelated', versions: [] }])
  expect((await b.merge(a.root)).conflicts).toEqual([])
  await expectEverywhere(a, '/public', { a: 'a', b: 'b' })
  await expectEverywhere(a, '/private', { a: 'a' })
  await expectEverywhere(b, '/private', { b: 'b' })
})
