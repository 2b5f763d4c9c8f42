// Measures one workload for one side, and prints its samples as JSON. The runner starts it; to profile, so can you:
//   node --expose-gc --cpu-prof bench/measure.mjs publicFiles ours [--quick]
import assert from 'node:assert/strict'
import { mkdtemp, rm } from 'node:fs/promises'
import { register } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const [name, side, flag] = process.argv.slice(2)
const isQuick = flag === '--quick'

const WARM_UP_MILLISECONDS = isQuick ? 0 : 1500
const FEWEST_RUNS = isQuick ? 1 : 3
const MOST_RUNS = isQuick ? 1 : 21
/** Past the fewest runs, no more are begun after this long. */
const BUDGET_MILLISECONDS = 4000

if (side === 'portable') {
  register('./portable-hook.mjs', import.meta.url)
  assert.match(import.meta.resolve('#platform'), /portable/)
}

// A workload sets itself up and returns a trial, which does the work once, checks the outcome and
// returns its measures. The trial's argument is the share of the work that is wanted, for warming up.
const workload = (await import('./workloads/index.mjs'))[name]
const folder = await mkdtemp(join(tmpdir(), 'wnfs-bench-'))
try {
  const sized = (count) => (isQuick ? Math.ceil(count / 10) : count)
  const trial = await workload({ side, folder, sized })
  let start = performance.now()
  do await trial(0.1)
  while (performance.now() - start < WARM_UP_MILLISECONDS)

  const samples = {}
  start = performance.now()
  for (let runs = 0; runs < MOST_RUNS; runs++) {
    if (runs >= FEWEST_RUNS && performance.now() - start > BUDGET_MILLISECONDS) break
    for (const [measure, value] of Object.entries(await trial(1))) (samples[measure] ??= []).push(value)
  }
  console.log(JSON.stringify(samples))
} finally {
  await rm(folder, { recursive: true, force: true })
}
