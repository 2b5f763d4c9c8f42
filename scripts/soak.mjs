// Plays many random histories against the reference model.
//   npm run soak -- [--public 100000] [--private 2000] [--seed 1] [--max-steps 24]
// Histories come in batches, each with the next seed, so that a failure replays in seconds.
import { parseArgs } from 'node:util'
import { loadHarness } from './load-harness.mjs'

const BATCH = { public: 1000, private: 50 }
const USAGE = 'Usage: npm run soak -- [--public COUNT] [--private COUNT] [--seed NUMBER] [--max-steps COUNT]'

function readFlags() {
  const defaults = { public: 100_000, private: 2000, seed: 1, 'max-steps': 24 }
  const options = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }]))
  const given = Object.entries(parseArgs({ options }).values).map(([name, text]) => {
    if (!/^\d[\d,_]*$/.test(text.trim())) throw new Error(`--${name} takes a whole number`)
    return [name, Number(text.replace(/[,_]/g, ''))]
  })
  return { ...defaults, ...Object.fromEntries(given) }
}

async function soak(flags) {
  const { checkHistories } = await loadHarness()
  for (const section of ['public', 'private']) {
    const start = performance.now()
    for (let done = 0, seed = flags.seed; done < flags[section]; seed++) {
      const runs = Math.min(BATCH[section], flags[section] - done)
      done += (await checkHistories({ section, seed, runs, maxSteps: flags['max-steps'] })).runs
      const seconds = Math.round((performance.now() - start) / 1000)
      console.log(`${section}: ${done} histories passed, seeds ${flags.seed} to ${seed}, ${seconds} s`)
    }
  }
}

let flags
try {
  flags = readFlags()
} catch (error) {
  console.error(`${error.message}\n${USAGE}`)
  process.exit(2)
}
await soak(flags).catch((error) => {
  console.error(error.message)
  process.exit(1)
})
