import { MemoryBlockstore as CoreBlockstore } from 'blockstore-core'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import type { Conflict, Resolution } from 'wnfs-sdk'
import {
  arbitraries,
  checkHistories,
  checkHistory,
  FaultyBlockstore,
  type HistoriesOptions,
  type History,
} from 'wnfs-sdk/testing'

function failureOf(check: Promise<unknown>): Promise<Error & { history: History }> {
  return check.then(
    () => expect.fail('the check passed'),
    (error) => error,
  )
}

describe('checkHistories', () => {
  test.each([
    { section: 'public', runs: 40 },
    { section: 'private', runs: 3 },
  ] as const)('passes $runs histories in /$section', async (options) => {
    expect(await checkHistories({ ...options, seed: 1 })).toMatchObject({ runs: options.runs, seed: 1 })
  })

  test("plays on a user's store and with a user's resolver", async () => {
    const open = new Set<CoreBlockstore>()
    let stores = 0
    let conflicts = 0
    async function joinTexts({ kind, versions }: Conflict): Promise<Resolution | undefined> {
      conflicts++
      if (kind !== 'content') return undefined
      return {
        content: new Blob((await Promise.all(versions.map((version) => version.read()))) as BlobPart[]),
      }
    }
    function blockstore(): CoreBlockstore {
      const store = new CoreBlockstore()
      stores++
      open.add(store)
      return store
    }
    const dispose = (store: CoreBlockstore): boolean => open.delete(store)
    await checkHistories({
      section: 'public',
      runs: 20,
      maxSteps: 40,
      seed: 2,
      blockstore,
      dispose,
      resolve: joinTexts,
    })
    expect([stores, open.size]).toEqual([20, 0])
    expect(conflicts).toBeGreaterThan(0)
  })

  test('shrinks a failure to a short story that its seed and its history replay', async () => {
    const resolve = ({ versions }: Conflict): Resolution => {
      if (versions[0].type === 'directory') throw new Error('I only know files')
      return versions[0]
    }
    const { message, history } = await failureOf(checkHistories({ section: 'public', seed: 3, resolve }))
    expect(history.steps.length).toBeLessThanOrEqual(4)
    expect(message).toMatch(/^I only know files\nIn \/public with deletes: .*\n +1\. [A-D] (write|mkdir) /)
    const [, seed, runs] = /Replay with { seed: (\d+), runs: (\d+) }/.exec(message)!.map(Number)
    expect((await failureOf(checkHistories({ section: 'public', seed, runs, resolve }))).message).toBe(
      message,
    )
    expect(message).toContain((await failureOf(checkHistory(history, { resolve }))).message)
  })

  test('catches a store that loses a block', async () => {
    function blockstore(): FaultyBlockstore {
      const store = new FaultyBlockstore()
      store.cue({ on: 'put', effect: 'drop', after: 12, times: 1 })
      return store
    }
    const { cause } = await failureOf(checkHistories({ section: 'public', seed: 4, blockstore }))
    expect(cause).toMatchObject({ code: 'MISSING_BLOCK' })
  })

  test.each([
    { runs: 0 },
    { runs: NaN },
    { seed: 0.5 },
    { maxSteps: -1 },
    { section: '/public' },
    { deletes: 'keep' },
  ])('refuses %j', async (options) => {
    await expect(checkHistories(options as HistoriesOptions)).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
    })
  })
})

test('generated histories hold every kind of step, in both sections and under both policies', () => {
  const histories = fc.sample(arbitraries.history({ maxSteps: 12 }), { seed: 1, numRuns: 100 })
  const types = new Set(histories.flatMap(({ steps }) => steps.map(({ type }) => type)))
  expect([...types].sort()).toEqual(['cp', 'merge', 'mkdir', 'mv', 'resolve', 'rm', 'setMetadata', 'write'])
  expect(new Set(histories.map(({ section, deletes }) => section + deletes)).size).toBe(4)
  expect(Math.max(...histories.map(({ steps }) => steps.length))).toBeLessThanOrEqual(12)
})
