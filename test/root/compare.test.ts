import { describe, expect, test } from 'vitest'
import { compare, type FileSystem } from 'wnfs-sdk'
import { BloomFilter } from '../../src/history/bloom.ts'
import { VersionCache } from '../../src/history/version-cache.ts'
import { CountingStore, create, fork } from '../support/replicas.ts'

const GENESIS = 'QmbFMke1KXqnYyBBWxB74N4c5SBnJMVAiMNRcGu6x1AwQH'

async function extend(fs: FileSystem, section: string, versions: number, name = 'f') {
  for (let i = 0; i < versions; i++) await fs.write(`/${section}/${name}`, `${fs.root.toString()} ${i}`)
  return fs
}

describe.each(['public', 'private'] as const)('%s', (section) => {
  const other = section === 'public' ? 'private' : 'public'

  test('a against c b a is Behind', async () => {
    const a = await create()
    const c = await extend(await fork(a), section, 2)
    const sections = {
      [section]: { order: 'Behind' },
      [other]: { order: 'InSync' },
      exchange: { order: 'InSync' },
    }
    expect(await compare(a.blockstore, a.root, c.root)).toEqual({ order: 'Behind', sections })
    expect((await compare(a.blockstore, c.root, a.root)).order).toBe('Ahead')
    expect((await compare(a.blockstore, c.root, c.root)).order).toBe('InSync')
  })

  test('l b a against r b a has diverged at b', async () => {
    const a = await create()
    const b = await extend(await fork(a), section, 1)
    const [l, r] = [
      await extend(await fork(b), section, 1, 'l'),
      await extend(await fork(b), section, 1, 'r'),
    ]
    const { order, at, sections } = await compare(b.blockstore, l.root, r.root)
    expect(order).toBe('DivergedAt')
    expect(sections[section]).toEqual({ order, at, bases: [at] })
    const root = Buffer.from((await b.blockstore.get(b.root)) as Uint8Array)
    expect(root.includes(Buffer.from(at!.bytes))).toBe(true)
  })

  test('x against y has diverged at genesis', async () => {
    const x = await create()
    const y = await create({ blockstore: x.blockstore })
    const { at, sections } = await compare(x.blockstore, x.root, y.root)
    expect([String(at), String(sections[section].at), sections[section].bases]).toEqual([
      GENESIS,
      GENESIS,
      [],
    ])
  })

  test('a criss-cross merge has two bases, and is reported at the higher', async () => {
    const a = await create()
    const b = await extend(await fork(a), section, 1, 'b')
    const c = await extend(await fork(a), section, 1, 'c')
    const { root } = await extend(a, section, 1, 'a')
    // One side goes through the merge node, and the other through a merge with a third head.
    await a.merge(b.root)
    await b.merge(root, c.root)
    await extend(a, section, 1)
    await extend(b, section, 1)
    const { at, bases } = (await compare(a.blockstore, a.root, b.root)).sections[section]
    expect(bases).toHaveLength(2)
    expect(Buffer.compare(bases![0].bytes, bases![1].bytes)).toBe(-1)
    expect(at).toEqual(bases![1])
  })

  test('the cost follows the branches, a second comparison reads no history, and no filter changes the answer', async () => {
    const a = await extend(await create(), section, 40)
    const b = await extend(await fork(a), section, 7, 'b')
    await extend(a, section, 2, 'a')
    const store = new CountingStore(a.blockstore)
    const verdict = await compare(store, a.root, b.root)
    expect(verdict.order).toBe('DivergedAt')
    expect(store.reads.length).toBeLessThanOrEqual(2 * 7 + 8)
    store.reads = []
    expect(await compare(store, a.root, b.root)).toEqual(verdict)
    expect(store.reads).toHaveLength(2)
    for (const filter of [undefined, new BloomFilter(new Uint8Array(1).fill(255))]) {
      new VersionCache(filter).attachTo(store)
      expect(await compare(store, a.root, b.root)).toEqual(verdict)
      expect(await compare(store, a.root, b.root)).toEqual(verdict)
    }
  })
})

test('one section ahead and another behind is diverged', async () => {
  const a = await create()
  const shared = (await a.stat('/public')).cid
  const b = await extend(await fork(a), 'private', 1)
  await extend(a, 'public', 1)
  const { order, at, sections } = await compare(a.blockstore, a.root, b.root)
  expect([order, sections.public.order, sections.private.order]).toEqual(['DivergedAt', 'Ahead', 'Behind'])
  expect(at).toEqual(shared)
})

test('an aborted comparison stops', async () => {
  const a = await create()
  const b = await extend(await fork(a), 'public', 5)
  const controller = new AbortController()
  const options = { signal: controller.signal, onProgress: () => controller.abort() }
  await expect(compare(a.blockstore, a.root, b.root, options)).rejects.toMatchObject({ code: 'ABORTED' })
})
