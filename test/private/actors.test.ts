import { test } from 'vitest'
import { checkActors } from './actors/check.ts'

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
