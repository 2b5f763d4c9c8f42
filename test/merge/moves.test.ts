import * as dagCbor from '@ipld/dag-cbor'
import { describe, expect, test } from 'vitest'
import { FileSystem, merge, resolvers } from 'wnfs-sdk'
import {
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

const POLICIES = ['resurrect', 'apply'] as const

/** Plays lines such as `mv d e; write e/f new`. */
async function run(fs: FileSystem, top: string, script: string) {
  for (const line of script.split('; ')) {
    const [verb, first, second] = line.split(' ')
    const path = `${top}/${first}`
    if (verb === 'mv' || verb === 'cp') await fs[verb](path, `${top}/${second}`, { overwrite: true })
    else if (verb === 'write') await fs.write(path, second)
    else await fs[verb as 'rm' | 'mkdir'](path)
  }
}

describe.each(SECTIONS.flatMap((top) => POLICIES.map((deletes) => [top, deletes] as const)))(
  'in %s under %s',
  (top, deletes) => {
    async function merged(files: Record<string, string>, ours: string, theirs: string) {
      const [a, b] = await diverge(top, files, { deletes })
      await run(a, top, ours)
      await run(b, top, theirs)
      return { fs: a, ...(await a.merge(b.root)) }
    }

    test.each<[string, string, Record<string, string>]>([
      ['mv d e', 'write d/f new; write d/n new; rm d/g', { 'e/f': 'new', 'e/n': 'new' }],
      ['mv d/f d/h', 'write d/f new', { 'd/h': 'new', 'd/g': 'g' }],
      ['mv d/f t; mv d/g d/f; mv t d/g', 'write d/f new', { 'd/f': 'g', 'd/g': 'new' }],
      ['cp d/f h', 'write d/f new', { 'd/f': 'new', 'd/g': 'g', h: 'f' }],
      ['mv d x/y/e; write x/y/e/g mine', 'write d/f new', { 'x/y/e/f': 'new', 'x/y/e/g': 'mine' }],
      ['mv d/f d/h; mv d e', 'write d/f new', { 'e/h': 'new', 'e/g': 'g' }],
      ['mv d e', 'mv d/f d/h', { 'e/h': 'f', 'e/g': 'g' }],
      ['mv d e', 'mv d e; rm e/f', { 'e/g': 'g' }],
      ['mv d/f h', 'write tmp new; mv tmp d/f', { h: 'new', 'd/g': 'g' }],
      ['mv d/f h', 'write other new', { h: 'f', 'd/g': 'g', other: 'new' }],
    ])('"%s" beside "%s" has both changes, and no conflict', async (ours, theirs, expected) => {
      const { fs, conflicts, resurrected, overruled } = await merged({ 'd/f': 'f', 'd/g': 'g' }, ours, theirs)
      expect([conflicts, resurrected, overruled]).toEqual([[], [], []])
      await expectEverywhere(fs, top, expected)
      if (!Object.keys(expected).some((path) => path.startsWith('d/')))
        expect(await fs.exists(`${top}/d`)).toBe(false)
    })

    test('of two renames one wins, and the other is reported', async () => {
      const { fs, overruled } = await merged({ 'd/f': 'f' }, 'mv d x', 'mv d y')
      const [winner, loser] = (await fs.exists(`${top}/x`)) ? 'xy' : 'yx'
      expect(overruled).toEqual([{ path: `${top}/${winner}`, to: `${top}/${loser}` }])
      await expectEverywhere(fs, top, { [`${winner}/f`]: 'f' })
    })

    test('of two moves into each other one wins, and each file is there once', async () => {
      const { fs, overruled } = await merged({ 'a/f': 'f', 'b/g': 'g' }, 'mv a b/a', 'mv b a/b')
      const isInA = await fs.exists(`${top}/a`)
      expect(overruled).toEqual([
        isInA ? { path: `${top}/a`, to: `${top}/b/a` } : { path: `${top}/b`, to: `${top}/a/b` },
      ])
      await expectEverywhere(fs, top, isInA ? { 'a/f': 'f', 'a/b/g': 'g' } : { 'b/a/f': 'f', 'b/g': 'g' })
    })

    test('a move outlives a delete, with all that was below it', async () => {
      const files = { 'inbox/f': 'f', 'inbox/d/g': 'g' }
      const { fs } = await merged(files, 'mv inbox/f keep/f; mv inbox/d keep/d', 'rm inbox')
      await expectEverywhere(fs, top, { 'keep/f': 'f', 'keep/d/g': 'g' })
      expect(await fs.exists(`${top}/inbox`)).toBe(false)
    })

    test('a save by rename beside an edit is a conflict, whose base is the old file', async () => {
      const { conflicts } = await merged({ f: 'base' }, 'write tmp saved; mv tmp f', 'write f edited')
      expect(conflicts.map(({ path }) => path)).toEqual([`${top}/f`])
      expect(await textsOf(conflicts[0])).toEqual(['edited', 'saved'])
      expect(Buffer.from(await conflicts[0].base!.read()).toString()).toBe('base')
    })

    test.each(['ours', 'theirs'] as const)(
      'the resolver %s knows its version of a file that was moved',
      async (side) => {
        const [a, b] = await diverge(top, { f: 'f' }, { deletes })
        await run(a, top, 'write f ours')
        await run(b, top, 'mv f g; write g theirs')
        const [ours, theirs] = [await fork(a), await fork(b)]
        await ours.merge(b.root, { resolve: resolvers[side] })
        await theirs.merge(a.root, { resolve: resolvers[side === 'ours' ? 'theirs' : 'ours'] })
        for (const fs of [ours, theirs]) await expectEverywhere(fs, top, { g: side })
      },
    )

    test('a third device that hears of the move late still follows it', async () => {
      const [a, b, c] = await diverge(top, { 'd/f': 'f', 'd/g': 'g' }, { deletes })
      await run(a, top, 'mv d e')
      await run(b, top, 'write d/f first')
      await run(c, top, 'write d/g late')
      await a.merge(b.root)
      await run(a, top, 'mv e x')
      await run(b, top, 'write d/f second')
      expect((await a.merge(b.root, c.root)).conflicts).toEqual([])
      await expectEverywhere(a, top, { 'x/f': 'second', 'x/g': 'late' })
    })

    test('equal files that were made in one second at two paths both stay', async () => {
      const a = await create({ deletes, now: () => 0 })
      await a.write(`${top}/gone`, 'gone')
      const b = await FileSystem.open({ blockstore: a.blockstore, root: a.root, key: a.key, now: () => 0 })
      await run(a, top, 'rm gone; write x same')
      await run(b, top, 'rm gone; write y same')
      expect((await a.merge(b.root)).overruled).toEqual([])
      await expectEverywhere(a, top, { x: 'same', y: 'same' })
    })

    test('copies stay as they are, though each side edited the original', async () => {
      const files = { f: 'f', m: 'm' }
      const { fs } = await merged(files, 'cp f x; write f new; mv m n', 'cp f y; write f new; write m edit')
      await expectEverywhere(fs, top, { f: 'new', n: 'edit', x: 'f', y: 'f' })
      const alone = await merged(files, 'cp f x; write f new; mv m n', 'write f new; write m edit')
      await expectEverywhere(alone.fs, top, { f: 'new', n: 'edit', x: 'f' })
    })

    test('two equal files that are each edited on one device list no conflict', async () => {
      const [a] = await diverge(top, { x: '', y: '' }, { deletes, now: () => 0 })
      const b = await fork(a)
      await run(a, top, 'write x a; mv x z')
      await run(b, top, 'write y b')
      await a.merge(b.root)
      await expectEverywhere(a, top, { z: 'a', y: 'b' })
    })
  },
)

describe('in /private, where a place decides who can read', () => {
  const top = '/private'
  const seenWith = async (fs: FileSystem, key: string) => filesOf(await fork(fs, key), top)

  test("an edit that follows a move goes under the mover's keys, and so do later ones", async () => {
    const [a, b] = await diverge(top, { 'd/f': 'f', 'd/sub/g': 'g' })
    const oldKey = await a.accessKey('/private/d')
    await run(a, top, 'mv d x; mv x e')
    const newKey = await a.accessKey('/private/e/sub')
    await run(b, top, 'write d/sub/g edit')
    await a.merge(b.root)
    await run(a, top, 'write e/f later; write e/sub/n later')
    expect(await seenWith(a, newKey)).toEqual({ g: 'edit', n: 'later' })
    expect(await seenWith(a, oldKey)).toEqual({ f: 'f', 'sub/g': 'edit' })
  })

  test('of two moves, that of the side that also edited wins', async () => {
    // Which head is the highest is random, so one round could pass by luck.
    for (let round = 0; round < 5; round++) {
      const [a, b] = await diverge(top, { 'd/f': 'f' })
      await run(a, top, 'mv d secret; write secret/f edit')
      await run(b, top, 'mv d shared')
      expect((await a.merge(b.root)).overruled).toEqual([{ path: '/private/secret', to: '/private/shared' }])
      expect(await filesOf(a, top)).toEqual({ 'secret/f': 'edit' })
    }
  })

  test.each([
    ['takes the file out', 'mv shared/d/sub/f shared/f'],
    ['takes its directory out', 'mv shared/d/sub shared/sub'],
    ['takes the file out and edits it', 'mv shared/d/sub/f shared/f; write shared/f theirs'],
    ['makes a cycle', 'mv hidden shared/d/hidden'],
  ])('an edit in a moved directory stays unseen under the old key when a rival %s', async (_, script) => {
    for (let round = 0; round < 3; round++) {
      const [a, b] = await diverge(top, { 'shared/d/sub/f': 'f', 'hidden/h': 'h' })
      const key = await a.accessKey('/private/shared')
      await run(a, top, 'mv shared/d hidden/d; write hidden/d/sub/f secret')
      await run(b, top, script)
      await a.merge(b.root)
      await run(a, top, 'write later later')
      expect(await a.readText('/private/hidden/d/sub/f')).toBe('secret')
      expect(Object.values(await seenWith(a, key))).not.toContain('secret')
    }
  })

  test('if both edited, each keeps its own', async () => {
    const [a, b] = await diverge(top, { 'd/f': 'f', 'd/g': 'g' })
    await run(a, top, 'mv d x; write x/f a')
    await run(b, top, 'mv d y; write y/g b')
    expect(await a.merge(b.root)).toMatchObject({ conflicts: [], resurrected: [], overruled: [] })
    await expectEverywhere(a, top, { 'x/f': 'a', 'x/g': 'g', 'y/f': 'f', 'y/g': 'b' })
  })

  test.each(['cp d shared; rm d', 'cp d t; mv t shared; rm d', 'cp d t; mv t/f shared/f; rm t; rm d'])(
    'a copy is never taken for a move: %s',
    async (script) => {
      const [a, b] = await diverge(top, { 'd/f': 'f' }, { deletes: 'apply' })
      await a.transaction((tx) => run(tx as FileSystem, top, script))
      await run(b, top, 'write d/f secret')
      await a.merge(b.root)
      await expectEverywhere(a, top, { 'd/f': 'secret', 'shared/f': 'f' })
    },
  )
})

test('a directory that took in a moved edit is no pure merge, which release 0.1.0 would redo by name', async () => {
  const [a, b] = await diverge('/public', { 'd/f': 'f', 'e/g': 'g' })
  await run(a, '/public', 'mv d/f e/f')
  await run(b, '/public', 'write d/f edit; write e/h h')
  await a.merge(b.root)
  const block = (await a.blockstore.get((await a.stat('/public/e')).cid!)) as Uint8Array
  const [fields] = Object.values(dagCbor.decode<object>(block))
  expect([fields.derived, fields.mergeHistory, fields.previous.length]).toEqual(['tree', undefined, 2])
})

describe('a merge reads the same few blocks', () => {
  async function readsOfMerge(a: FileSystem, b: FileSystem) {
    const blockstore = new CountingStore(a.blockstore)
    const fs = await FileSystem.open({ blockstore, root: a.root, key: a.key })
    await fs.merge(b.root)
    return new Set(blockstore.reads.map(String)).size
  }

  test('however large a moved directory is, and so does the check of that merge', async () => {
    const reads = []
    for (const count of [5, 500]) {
      const files = Object.fromEntries(Array.from({ length: count }, (_, i) => [`d/big/${i}`, `${i}`]))
      const [a, b, c] = await diverge('/public', { ...files, 'd/f': 'f' })
      await run(a, '/public', 'mv d x/y/e')
      await run(b, '/public', 'write d/f edit; write d/big/0 edit')
      const merging = await readsOfMerge(a, b)
      await a.merge(b.root)
      reads.push([merging, await readsOfMerge(c, a)])
    }
    expect(reads[1]).toEqual(reads[0])
  })

  test.each(SECTIONS)('however long two devices have merged each other crosswise in %s', async (top) => {
    const reads = []
    for (const rounds of [3, 20]) {
      const [a, b] = await diverge(top, { 'd/a': '', 'd/b': '' })
      for (let round = 0; round < rounds; round++) {
        const roots = [a.root, b.root]
        await Promise.all([a.merge(roots[1]), b.merge(roots[0])])
        await writeAll(a, top, { 'd/a': `${round}` })
        await writeAll(b, top, { 'd/b': `${round}` })
      }
      const blockstore = new CountingStore(a.blockstore)
      const { root } = await merge(a.blockstore, [a.root, b.root])
      if (top === '/public') await merge(blockstore, [a.root, b.root])
      else await (await FileSystem.open({ blockstore, root, key: a.key })).ls(top)
      // The forest's own blocks grow with its size.
      reads.push(
        new Set(blockstore.reads.filter(({ code }) => top === '/public' || code === 0x55).map(String)).size,
      )
    }
    expect(reads[1]).toBe(reads[0])
  })
})
