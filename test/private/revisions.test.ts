import * as dagCbor from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { expect, test } from 'vitest'
import { compare, FileSystem, merge } from 'wnfs-sdk'
import { collect, CountingStore, create, filesOf, fork, textsOf, writeAll } from '../support/replicas.ts'

const blockOf = ({ blockstore }: FileSystem, cid: CID) =>
  dagCbor.decode<Record<string, never>>(blockstore.get(cid) as Uint8Array)

async function put({ blockstore }: FileSystem, value: unknown) {
  const bytes = dagCbor.encode(value)
  const cid = CID.createV1(dagCbor.code, await sha256.digest(bytes))
  await blockstore.put(cid, bytes)
  return cid
}

/** The root as rs-wnfs would write it back. */
function withoutLog(fs: FileSystem) {
  const { privateLog: _, ...rest } = blockOf(fs, fs.root)
  return put(fs, rest)
}

test('a new reader with the first key finds a branch of 1 beside one of 300, with or without the log', async () => {
  const long = await create()
  await writeAll(long, '/private', { clash: 'base' })
  const [short, third] = [await fork(long), await fork(long)]
  await writeAll(short, '/private', { clash: 'short', 'by-short': 's' })
  for (const text of ['1', '2']) await third.write('/private/by-third', text)
  for (let i = 1; i <= 300; i++) await long.write('/private/clash', `long ${i}`)
  const merged = await fork(
    long,
    long.key,
    (await merge(long.blockstore, [long.root, short.root, third.root])).root,
  )

  for (const root of [merged.root, await withoutLog(merged)]) {
    const blockstore = new CountingStore(long.blockstore)
    const reader = await FileSystem.open({ blockstore, root, key: long.key })
    expect(await filesOf(reader, '/private')).toMatchObject({ 'by-short': 's', 'by-third': '2' })
    expect(await textsOf((await reader.conflicts())[0])).toEqual(['long 300', 'short'])
    expect([blockstore.written.size, reader.root]).toEqual([0, root])
  }
  expect(await collect((await fork(long)).history('/private/clash'))).toHaveLength(301)
})

test('reopening reads as few blocks after 60 revisions and a merge as after 3', async () => {
  const reads = []
  for (const revisions of [3, 60]) {
    const a = await create()
    for (let i = 0; i < revisions; i++) await a.write('/private/d/f', `${i}`)
    const b = await fork(a)
    await Promise.all([a.write('/private/a', 'a'), b.write('/private/b', 'b')])
    await a.merge(b.root)
    const blockstore = new CountingStore(a.blockstore)
    const reader = await FileSystem.open({ blockstore, root: a.root, key: a.key })
    expect(await reader.readText('/private/d/f')).toBe(`${revisions - 1}`)
    reads.push(blockstore.reads.filter(({ code }) => code === 0x55).length)
  }
  expect(reads[1]).toBe(reads[0])
})

test('two recordings of one merge count as one', async () => {
  const a = await create()
  await a.write('/private/d/f', 'base')
  const b = await fork(a)
  await Promise.all([a.write('/private/d/f', 'a'), b.write('/private/d/f', 'b')])
  const { root } = a
  await Promise.all([a.merge(b.root), b.merge(root)])
  await Promise.all([a.write('/private/x', 'x'), b.write('/private/y', 'y')])
  const settled = await fork(b)
  await settled.write('/private/d/f', 'settled')
  await a.merge(b.root)
  expect(await Promise.all((await a.conflicts()).map(textsOf))).toEqual([['a', 'b']])
  await a.merge(settled.root)
  expect([await a.readText('/private/d/f'), await a.conflicts()]).toEqual(['settled', []])
})

test('a reader who cannot reach the common ancestor unites the entries', async () => {
  const a = await create({ deletes: 'apply' })
  await writeAll(a, '/private', { old: 'old', edited: 'base' })
  const b = await fork(a)
  await writeAll(a, '/private', { 'by-a': 'a' })
  await writeAll(b, '/private', { 'by-b': 'b', edited: 'edited' })
  const lateKey = await a.accessKey('/private')
  await a.merge(b.root)
  const late = await fork(a, lateKey)
  const files = { old: 'old', edited: 'edited', 'by-a': 'a', 'by-b': 'b' }
  expect([await filesOf(late, '/private'), await late.conflicts()]).toEqual([files, []])
  await late.write('/private/late', 'l')
  expect(await filesOf(await fork(late, a.key), '/private')).toEqual({ ...files, late: 'l' })
})

test('writes that no log accounts for are not lost, whatever they are merged with', async () => {
  const a = await create()
  const [b, c] = [await fork(a), await fork(a)]
  for (const [name, fs] of Object.entries({ a, b, c })) await fs.write(`/private/${name}`, name)
  await a.write('/private/a', 'a again')
  const unlogged = await withoutLog(c)
  const join = async (...roots: CID[]) => (await merge(a.blockstore, roots)).root
  const logged = await join(a.root, b.root)
  const all = await join(logged, unlogged)
  expect(await join(await join(a.root, unlogged), b.root)).toEqual(all)
  expect(await join(all, c.root)).toEqual(await join(logged, c.root))
  expect((await compare(a.blockstore, logged, all)).order).toBe('Behind')
  expect((await compare(a.blockstore, logged, unlogged)).order).toBe('DivergedAt')

  const reader = await fork(a, a.key, all)
  await reader.write('/private/d', 'd')
  expect(await filesOf(await fork(reader), '/private')).toEqual({ a: 'a again', b: 'b', c: 'c', d: 'd' })
  expect(blockOf(a, blockOf(a, reader.root).privateLog)['wnfs/log']).toMatchObject({ unlogged: true })
})

test('log entries that someone without a key made up hide no write', async () => {
  const long = await create()
  const short = await fork(long)
  for (const text of ['1', '2', '3']) await long.write('/private/theirs', text)
  await short.write('/private/mine', 'mine')
  const merged = blockOf(long, (await merge(long.blockstore, [long.root, short.root])).root)
  const [longLog, shortLog] = [long, short].map((fs) => blockOf(fs, fs.root).privateLog as CID)
  const entry = (fields: object) => put(long, { 'wnfs/log': { version: '1.0.0', ...fields } })
  const claimsLinear = { hash: (await sha256.digest((merged.forest as CID).bytes)).digest, linear: true }
  const copied = blockOf(long, longLog)['wnfs/log'] as object
  const copies = [
    await entry({ ...copied, previous: [shortLog] }),
    await entry({ ...copied, previous: [longLog] }),
  ]

  for (const privateLog of [
    await entry({ ...claimsLinear, previous: [merged.privateLog] }),
    await entry({ ...claimsLinear, previous: [shortLog] }),
    await entry({ previous: copies, mergeHistory: copies }),
  ]) {
    const victim = await fork(short)
    await victim.merge(await put(long, { ...merged, privateLog }))
    await victim.write('/private/next', 'next')
    expect(await filesOf(await fork(victim), '/private')).toEqual({ mine: 'mine', theirs: '3', next: 'next' })
  }
})
