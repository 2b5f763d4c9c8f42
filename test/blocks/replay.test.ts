import { expect, test } from 'vitest'
import { Replay } from '../../src/blocks/replay.ts'
import { collect } from '../support/replicas.ts'

test('readers at once share one pass, which goes only as far as they do', async () => {
  const made: number[] = []
  const replay = new Replay(async function* () {
    for (const item of [1, 2, 3]) yield made.push(item)
  })
  expect([await replay.has(0), made]).toEqual([true, [1]])
  expect(await Promise.all([collect(replay), collect(replay)])).toEqual([made, made])
  expect(made).toEqual([1, 2, 3])
})

test('a failure does not end the sequence for later readers', async () => {
  let failures = 1
  const replay = new Replay(async function* () {
    yield 1
    if (failures-- > 0) throw new Error('The store is away')
    yield 2
  })
  await expect(collect(replay)).rejects.toThrow('away')
  expect(await collect(replay)).toEqual([1, 2])
})
