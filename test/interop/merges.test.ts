import { describe, expect, test } from 'vitest'
import { compare, diff, FileSystem, MemoryBlockstore, merge, verify } from 'wnfs-sdk'
import { listOf } from '../peers/listing.ts'
import { fork } from '../peers/peer.ts'
import { expectListing, listingOf, manifestOf, openFixture, summaryOf } from './fixtures.ts'

describe.each(['public', 'private'] as const)('the diverged %s pair', (section) => {
  const top = `/${section}`
  const [left, right] = ['a', 'b'].map((side) => manifestOf(`${section}-diverged-${side}`)[section]!.files)

  async function openSides(): Promise<Record<'base' | 'a' | 'b', FileSystem>> {
    const blockstore = new MemoryBlockstore()
    const open = (side: string) => openFixture(`${section}-diverged-${side}`, blockstore)
    return { base: await open('base'), a: await open('a'), b: await open('b') }
  }

  /** Each side's own changes, the file that b removed, and both versions of the one that both wrote. */
  async function expectMerged(fs: FileSystem): Promise<void> {
    const conflicts = await fs.conflicts()
    expect(conflicts.map(({ path, kind }) => [path, kind])).toEqual([[`${top}/shared.txt`, 'content']])
    const versions = await Promise.all(
      conflicts[0].versions.map(async (version) => summaryOf(await version.read())),
    )
    expect(new Set(versions)).toEqual(new Set([left['shared.txt'], right['shared.txt']]))
    await expectListing(fs, top, { files: { ...right, ...left, 'shared.txt': versions[0] }, dirs: ['docs'] })
  }

  test('compares and differs as it was written', async () => {
    const { base, a, b } = await openSides()
    const orderOf = async (local: FileSystem, remote: FileSystem) =>
      (await compare(base.blockstore, local.root, remote.root)).order
    expect([await orderOf(a, base), await orderOf(base, b), await orderOf(a, b)]).toEqual([
      'Ahead',
      'Behind',
      'DivergedAt',
    ])
    const changes = await listOf(diff(base.blockstore, base.root, b.root, { key: base.key }))
    expect(changes.map(({ type, path }) => `${type} ${path.slice(top.length)}`).toSorted()).toEqual([
      'added /docs/new-b.txt',
      'added /only-b.txt',
      'modified /shared.txt',
      'removed /remove-by-b.txt',
    ])
  })

  test('merges to one root in both orders, with its conflict and its resurrection', async () => {
    const { base, a, b } = await openSides()
    const { root } = await merge(base.blockstore, [b.root, a.root])
    expect((await merge(base.blockstore, [a.root, base.root, b.root])).root).toEqual(root)
    const result = await a.merge(b.root)
    expect(result).toMatchObject({ root, resurrected: [`${top}/remove-by-b.txt`] })
    expect(result.conflicts.map(({ path }) => path)).toEqual([`${top}/shared.txt`])
    await expectMerged(a)
    expect((await verify(base.blockstore, root)).problems).toEqual([])
  })

  test('merges without the removed file where deletes apply', async () => {
    const { a, b } = await openSides()
    expect((await a.merge(b.root, { deletes: 'apply' })).resurrected).toEqual([])
    const { files } = await listingOf(await fork(a), top)
    const kept = Object.keys({ ...left, ...right }).filter((path) => path !== 'remove-by-b.txt')
    expect(Object.keys(files).toSorted()).toEqual(kept.toSorted())
  })

  if (section === 'public') return

  test("reads the same from the writer's merge of the forests, and after a write records it", async () => {
    const fs = await openFixture('private-diverged-merged')
    await expectMerged(fs)
    await fs.setMetadata('/private/docs/keep.txt', { seen: true })
    await expectMerged(await fork(fs))
  })
})

test.each(['nest-root', 'nest-wrapped', 'rs-root-tree'])(
  '%s is written on by two replicas, which merge',
  async (name) => {
    const manifest = manifestOf(name)
    const original = await openFixture(name)
    const [left, right] = [await fork(original), await fork(original)]
    for (const [file, side] of Object.entries({ left, right }))
      for (const top of ['/public', '/private']) await side.write(`${top}/${file}`, file)
    expect((await compare(left.blockstore, left.root, original.root)).order).toBe('Ahead')
    expect((await merge(left.blockstore, [original.root, left.root])).root).toEqual(left.root)

    const { root } = await merge(left.blockstore, [right.root, original.root, left.root])
    expect(await left.merge(right.root)).toEqual({
      root,
      conflicts: [],
      resurrected: [],
      overruled: [],
      unapplied: [],
      rejected: [],
    })
    const added = { left: summaryOf(Buffer.from('left')), right: summaryOf(Buffer.from('right')) }
    for (const section of ['public', 'private'] as const) {
      const { files, dirs } = manifest[section]!
      await expectListing(await fork(left), `/${section}`, { files: { ...files, ...added }, dirs })
    }
  },
)

test('the same trees under a Nest root and an rs-wnfs root are in sync, and merge to one root', async () => {
  const { blockstore, root: nest } = await openFixture('nest-root')
  const { root: wrapped } = await openFixture('nest-wrapped', blockstore)
  expect((await compare(blockstore, nest, wrapped)).order).toBe('InSync')
  expect((await merge(blockstore, [nest, wrapped])).root).toEqual(
    (await merge(blockstore, [wrapped, nest])).root,
  )
})
