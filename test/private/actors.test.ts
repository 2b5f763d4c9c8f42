import { test } from 'vitest'
import { checkActors, play } from './actors/check.ts'

/** WNFS_FUZZ=50 runs fifty times as many histories, from another seed. */
const SCALE = Number(process.env.WNFS_FUZZ ?? 1)

test(
  'random histories with holders, hosts and rs-wnfs keep the promises',
  { timeout: 120_000 * SCALE },
  async ({ expect }) => {
    await expect(checkActors({ runs: 6 * SCALE, seed: SCALE, maxSteps: 20 })).resolves.toEqual({
      runs: 6 * SCALE,
    })
  },
)

test('a write follows a move although a holder, who cannot see their base, has recorded both', async ({
  expect,
}) => {
  // B moves a/b, A writes in it and shares a, and the holder merges B and gives out a key.
  const failure = await play({
    deletes: 'resurrect',
    steps: [
      { type: 'mv', by: 2789, picks: [87, 3383, 1641] },
      { type: 'write', by: 6320, picks: [5832, 8951, 6778] },
      { type: 'share', by: 5178, picks: [7887, 7408, 3274] },
      { type: 'merge', by: 8719, picks: [185, 3207, 8261] },
      { type: 'share', by: 6354, picks: [7597, 8665, 7714] },
    ],
  })
  expect(failure?.error).toBeUndefined()
})

test('a conflict stays although rs-wnfs dropped it on a branch that such a holder recorded', async ({
  expect,
}) => {
  // A and B write in a/b, which hides a file. Its holder merges B and a write by rs-wnfs, and then writes.
  const failure = await play({
    deletes: 'apply',
    steps: [
      { type: 'write', by: 7250, picks: [8129, 3224, 2261] },
      { type: 'share', by: 7488, picks: [5482, 4216, 1427] },
      { type: 'write', by: 6091, picks: [2062, 1133, 3187] },
      { type: 'share', by: 1715, picks: [5989, 5242, 4737] },
      { type: 'rs', by: 41, picks: [6828, 8060, 8677] },
      { type: 'write', by: 7283, picks: [7681, 7555, 4615] },
    ],
  })
  expect(failure?.error).toBeUndefined()
})
