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
