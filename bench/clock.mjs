// With WNFS_BENCH_CLOCK=cpu, work in this process is timed by its CPU time, which other programs disturb less.
import { spawnSync } from 'node:child_process'

function now() {
  if (process.env.WNFS_BENCH_CLOCK !== 'cpu') return performance.now()
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

/** Milliseconds. What came before is collected first, so that no step pays for another's garbage. */
export async function time(work) {
  globalThis.gc?.()
  const start = now()
  await work()
  return now() - start
}

/** Milliseconds for one call of short work: the mean of as many as fit in a tenth of a second. */
export async function timeEach(work) {
  const start = now()
  let calls = 0
  for (; now() - start < 100; calls++) await work()
  return (now() - start) / calls
}

/** Runs a program to its end, with none of the user's git or wnfs settings. */
export function run([program, ...args], options) {
  const env = { PATH: process.env.PATH, GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1' }
  const start = performance.now()
  const { status, stdout, stderr, error } = spawnSync(program, args, { env, maxBuffer: 2 ** 30, ...options })
  const milliseconds = performance.now() - start
  if (status !== 0) throw new Error(`${program} ${args.join(' ')} failed: ${error?.message ?? stderr}`)
  return { milliseconds, stdout, text: stdout.toString().trim(), stderr: stderr.toString().trim() }
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}
