import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { FileSystem, MemoryBlockstore, type Reader } from 'wnfs-sdk'
import { arbitraries } from 'wnfs-sdk/testing'
import { Clock } from '../../src/testing/clock.ts'
import { fit } from '../../src/testing/effects.ts'
import { DIRECTORY, observe } from '../../src/testing/tree.ts'
import { filesOf, writeAll } from '../support/replicas.ts'
import { stepsOf } from '../support/stories.ts'
import { released } from './builds.ts'
import { checkMixedHistories, play } from './mixed-histories.ts'

/** WNFS_FUZZ=50 runs fifty times as many cases, from another seed. */
const SCALE = Number(process.env.WNFS_FUZZ ?? 1)

describe.each(released)('beside release $name', ({ main }) => {
  test.each([
    { section: 'public', runs: 150 },
    { section: 'private', runs: 6 },
  ] as const)(
    'random histories in /$section lose no write and settle on one root',
    async ({ section, runs }) => {
      expect(await checkMixedHistories(main, { section, runs, seed: 1, maxSteps: 80 })).toEqual({
        runs,
        falseByRelease: 0,
      })
    },
  )

  test.each([
    ['drops the original of an edited copy', 'B write c; A merge B; A cp c a; A write a; B mv c a'],
    [
      'lists a replaced version again',
      'C write a; B merge C; A write b/a; B mv a b; A merge B; B merge A; B cp b/a b/b; A resolve b new; A mv b a/b; C merge A; B mv b a/b; C mv a/b a/a; B merge A; B cp a/b/b a/a',
    ],
  ])('a merge in which the release %s is not called false', async (_, story) => {
    expect(
      await play(main, { section: 'public', deletes: 'apply', ticks: true, steps: stepsOf(story) }),
    ).toBeUndefined()
  })

  test('a merge in which nothing was moved or replaced has the very bytes that the release writes', async () => {
    let merges = 0
    const property = fc.asyncProperty(
      arbitraries.history({ section: 'public', maxSteps: 40 }),
      async ({ deletes, steps }) => {
        const clock = new Clock(true)
        const first = await FileSystem.create({ deletes, now: clock.now })
        const { blockstore } = first
        const devices = new Map<string, FileSystem>()
        const deleted: string[] = []
        for (const [index, step] of steps.entries()) {
          clock.step()
          const { root } = devices.get('A') ?? first
          const fs =
            devices.get(step.replica) ?? (await FileSystem.open({ blockstore, root, now: clock.now }))
          devices.set(step.replica, fs)
          if (step.type === 'merge') {
            const roots = [fs, ...step.from.flatMap((name) => devices.get(name) ?? [])].map((each) =>
              String(each.root),
            )
            const expected = String((await main.merge(blockstore, roots)).root)
            expect(String((await fs.merge(...roots)).root)).toBe(expected)
            merges++
            continue
          }
          const operation = fit(await observe(fs, '/public'), step)
          if (!operation || 'to' in operation || operation.type === 'resolve') continue
          const path = `/public/${operation.path}`
          // Making something anew under a deleted name replaces it.
          if (operation.type === 'rm') deleted.push(`${path}/`)
          else if (deleted.some((gone) => `${path}/`.startsWith(gone)) && !(await fs.exists(path))) continue
          if (operation.type === 'write') await fs.write(path, `v${index}`)
          else if (operation.type === 'setMetadata')
            await fs.setMetadata(path, { [`key${index % 2}`]: index })
          else await fs[operation.type](path)
        }
      },
    )
    await fc.assert(property, { seed: SCALE, numRuns: 100 * SCALE })
    expect(merges).toBeGreaterThan(100)
  })

  test('a move that the release made in public is followed', async () => {
    const fs = await FileSystem.create()
    await writeAll(fs, '/public', { 'd/f': 'f', 'd/g': 'g' })
    const old = await main.FileSystem.open({ blockstore: fs.blockstore, root: String(fs.root) })
    await old.mv('/public/d', '/public/e')
    await old.write('/public/e/g', 'by the release')
    await fs.write('/public/d/f', 'edit')
    await fs.merge(String(old.root))
    expect(await filesOf(fs, '/public')).toEqual({ 'e/f': 'edit', 'e/g': 'by the release' })
  })

  test('a private copy that the release made is not taken for a move', async () => {
    const fs = await FileSystem.create({ deletes: 'apply' })
    await fs.write('/private/f', 'f')
    const old = await main.FileSystem.open({ blockstore: fs.blockstore, root: String(fs.root), key: fs.key })
    await old.cp('/private/f', '/private/shared')
    await old.rm('/private/f')
    await fs.write('/private/f', 'secret')
    await fs.merge(String(old.root))
    expect(await filesOf(fs, '/private')).toEqual({ f: 'secret', shared: 'f' })
  })

  test('a private fork that the release stored unrecorded still has every version that it showed', async () => {
    const valuesIn = async (reader: Reader) =>
      [...(await observe(reader, '/private')).values()]
        .flatMap(({ values }) => values)
        .filter((value) => value !== DIRECTORY)
    const operations = fc.array(arbitraries.operation(), { minLength: 2, maxLength: 5 })
    const scripts = fc.tuple(operations, operations, operations)
    const property = fc.asyncProperty(
      fc.constantFrom(...(['apply', 'resurrect'] as const)),
      scripts,
      async (deletes, [past, ours, theirs]) => {
        const blockstore = new MemoryBlockstore()
        const a = await main.FileSystem.create({ blockstore, deletes })
        let count = 0
        async function play(fs: FileSystem, script: typeof past) {
          for (const wanted of script) {
            const operation = fit(await observe(fs, '/private'), wanted)
            const at = (path: string) => `/private/${path}`
            if (operation && 'to' in operation)
              await fs[operation.type](at(operation.from), at(operation.to), { overwrite: true })
            else if (operation?.type === 'write') await fs.write(at(operation.path), `v${++count}`)
            else if (operation?.type === 'rm') await fs.rm(at(operation.path))
          }
        }
        await play(a, past)
        const b = await main.FileSystem.open({ blockstore, root: a.root, key: a.key })
        await play(a, ours)
        await play(b, theirs)
        await a.merge(b.root)
        const upgraded = await FileSystem.open({ blockstore, root: String(a.root), key: a.key })
        expect(await valuesIn(upgraded)).toEqual(expect.arrayContaining(await valuesIn(a)))
      },
    )
    await fc.assert(property, { seed: SCALE, numRuns: 40 * SCALE, unbiased: true })
  })
})
