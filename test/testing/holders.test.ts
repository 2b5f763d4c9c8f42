// Properties of a shared private subtree, played by two of the owner's devices and a holder of its key.
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { type DeletePolicy, FileSystem } from 'wnfs-sdk'
import { Clock } from '../../src/testing/clock.ts'
import { applyEffect, effectOf, fit } from '../../src/testing/effects.ts'
import { expectMerged } from '../../src/testing/merge-properties.ts'
import { newestOf, type Version, versionOn } from '../../src/testing/model.ts'
import { expectTree, observe, type Tree } from '../../src/testing/tree.ts'

/** WNFS_FUZZ=50 runs fifty times as many cases, from another seed. */
const SCALE = Number(process.env.WNFS_FUZZ ?? 1)
const RUNS = { seed: SCALE, numRuns: 6 * SCALE, unbiased: true }
const { now } = new Clock()
const TEAM = '/private/team'
const NAMES = ['owner', 'laptop', 'holder'] as const

type Name = (typeof NAMES)[number]
type Cast = Record<Name, FileSystem>

const name = fc.constantFrom(...NAMES)
const path = fc.constantFrom('a', 'b', 'c/a', 'c/b')
const mergeStep = fc.record({ by: name, type: fc.constant('merge' as const), from: name })
const policy = fc.constantFrom<DeletePolicy>('resurrect', 'apply')
const topOf = (who: Name): string => (who === 'holder' ? '/private' : TEAM)

async function share(deletes: DeletePolicy): Promise<Cast> {
  const owner = await FileSystem.create({ deletes, now })
  await owner.mkdir(TEAM)
  const holderKey = await owner.accessKey(TEAM)
  return { owner, laptop: await reopen(owner), holder: await reopen(owner, holderKey) }
}

function reopen({ blockstore, root, key: own }: FileSystem, key = own): Promise<FileSystem> {
  return FileSystem.open({ blockstore, root, key, now })
}

function valuesIn(tree: Tree): string[] {
  return [...tree.values()].flatMap(({ values }) => values)
}

test("a holder's writes and deletes merge as another device's would", async () => {
  const edit = fc.record({ by: name, type: fc.constantFrom(...(['write', 'write', 'rm'] as const)), path })
  const steps = fc.array(fc.oneof(edit, edit, mergeStep), { maxLength: 14, size: 'max' })
  const ending = NAMES.map((from) => ({ by: 'owner', type: 'merge', from }) as const)

  const property = fc.asyncProperty(policy, steps, async (deletes, story) => {
    const cast = await share(deletes)
    const start = [versionOn([], new Map(), [], new Map())]
    const heads: Record<Name, Version[]> = { owner: start, laptop: start, holder: start }
    for (const [index, step] of [...story, ...ending].entries()) {
      const fs = cast[step.by]
      const top = topOf(step.by)
      if (step.type === 'merge') {
        await fs.merge(cast[step.from].root)
        heads[step.by] = newestOf([...heads[step.by], ...heads[step.from]])
        expectMerged(await observe(fs, top), heads[step.by], { section: 'private', deletes })
        continue
      }
      const before = await observe(fs, top)
      const operation = fit(before, step) as typeof step | undefined
      if (!operation) continue
      const target = `${top}/${operation.path}`
      await (operation.type === 'rm' ? fs.rm(target) : fs.write(target, `v${index}`))
      const [effect, after] = [effectOf(before, operation, `v${index}`), await observe(fs, top)]
      expectTree('an edit does what it says', after, applyEffect(before, effect))
      heads[step.by] = [versionOn(heads[step.by], before, [effect], after)]
    }
    expectMerged(await observe(await reopen(cast.owner), TEAM), heads.owner, { section: 'private', deletes })
  })
  await fc.assert(property, RUNS)
})

test('a holder reads nothing that a device wrote after it heard of a rotation, and the devices lose nothing', async () => {
  const write = fc.record({ by: name, type: fc.constant('write' as const), path })
  const steps = fc.array(fc.oneof(write, write, mergeStep), { maxLength: 7, size: 'max' })
  const rotation = { by: 'owner', type: 'rotate' } as const
  const ending = [
    { by: 'laptop', type: 'write', path: 'c/b' },
    { by: 'laptop', type: 'merge', from: 'owner' },
    { by: 'laptop', type: 'write', path: 'c/a' },
    { by: 'owner', type: 'merge', from: 'laptop' },
    { by: 'owner', type: 'merge', from: 'holder' },
    { by: 'owner', type: 'write', path: 'a' },
  ] as const

  const property = fc.asyncProperty(policy, steps, steps, async (deletes, before, after) => {
    const cast = await share(deletes)
    const informed = new Set<Name>()
    const secrets: string[] = []
    /** What the owner's devices wrote, less what anyone wrote over. */
    const owed = new Set<string>()
    for (const [index, step] of [...before, rotation, ...after, ...ending].entries()) {
      const fs = cast[step.by]
      if (step.type === 'rotate') {
        await fs.rotate(TEAM)
        informed.add(step.by)
      } else if (step.type === 'merge') {
        await fs.merge(cast[step.from].root)
        if (informed.has(step.from)) informed.add(step.by)
      } else {
        for (const value of (await observe(fs, topOf(step.by))).get(step.path)?.values ?? [])
          owed.delete(value)
        await fs.write(`${topOf(step.by)}/${step.path}`, `v${index}`)
        if (step.by === 'holder') continue
        owed.add(`v${index}`)
        if (informed.has(step.by)) secrets.push(`v${index}`)
      }
    }
    const seenByHolder = valuesIn(await observe(await reopen(cast.owner, cast.holder.key), '/private'))
    expect(seenByHolder.filter((value) => secrets.includes(value))).toEqual([])
    expect(valuesIn(await observe(await reopen(cast.owner), TEAM))).toEqual(expect.arrayContaining([...owed]))
  })
  await fc.assert(property, RUNS)
})
