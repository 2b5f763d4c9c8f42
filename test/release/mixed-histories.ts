// Random histories in which one replica runs a release. Their merges may differ, so only two things are checked:
// that no write is lost, and that all replicas settle on one root. A history in which the release makes a merge that
// today's code refuses as false ends there, and is counted.
import fc from 'fast-check'
import * as today from '../../src/index.ts'
import { arbitraries, type HistoryShape } from '../../src/testing/arbitraries.ts'
import { Clock } from '../../src/testing/clock.ts'
import { fit } from '../../src/testing/effects.ts'
import { shrink } from '../../src/testing/shrink.ts'
import {
  contentOf,
  type History,
  type MergeStep,
  type Operation,
  type Step,
  tell,
} from '../../src/testing/story.ts'
import { DIRECTORY, isWithin, observe, type Tree } from '../../src/testing/tree.ts'

type Main = typeof today

const ON_RELEASE = 'B'
const ROUNDS_TO_SETTLE = 3

/** A root, and every content that was written, and that was replaced or deleted, on the way to it. */
interface State {
  root: string
  written: Set<string>
  ended: Set<string>
}

interface Device {
  main: Main
  fs: today.FileSystem
  tree: Tree
  states: State[]
}

class FalseByRelease extends Error {}

export async function checkMixedHistories(
  release: Main,
  options: HistoryShape & { runs: number; seed: number },
) {
  const replay = (history: History) => play(release, history)
  let falseByRelease = 0
  for (const history of fc.sample(arbitraries.history({ ...options, compact: false }), {
    numRuns: options.runs,
    seed: options.seed,
    unbiased: true,
  })) {
    const failure = await replay(history)
    if (failure?.error instanceof FalseByRelease) falseByRelease++
    if (!failure || failure.error instanceof FalseByRelease) continue
    const { error, history: story } = await shrink(failure, async (shorter) => {
      const outcome = await replay(shorter)
      return outcome?.error instanceof FalseByRelease ? undefined : outcome
    })
    throw new Error(
      `${(error as Error).message}\n${tell(story)}\nwith ${ON_RELEASE} on the release, seed ${options.seed}.`,
      { cause: error },
    )
  }
  return { runs: options.runs, falseByRelease }
}

export async function play(release: Main, history: History) {
  const top = `/${history.section}`
  const clock = new Clock(history.ticks)
  const first = await today.FileSystem.create({ deletes: history.deletes, now: clock.now })
  const { blockstore } = first
  const key = history.section === 'private' ? first.key : undefined
  const devices = new Map<string, Device>()
  const played: Step[] = []

  async function start(name: string, from: Pick<Device, 'tree' | 'states'>) {
    const main = name === ON_RELEASE ? release : today
    const fs = await main.FileSystem.open({ blockstore, root: from.states.at(-1)!.root, key, now: clock.now })
    devices.set(name, { main, fs, tree: await observe(fs, top), states: from.states.slice(-1) })
  }

  try {
    await start('A', {
      tree: new Map(),
      states: [{ root: String(first.root), written: new Set(), ended: new Set() }],
    })
    for (const step of history.steps) {
      if (!devices.has(step.replica)) await start(step.replica, devices.get('A')!)
      const device = devices.get(step.replica)!
      const fitted = step.type === 'merge' ? step : fit(device.tree, step)
      if (!fitted) continue
      played.push({ ...fitted, replica: step.replica })
      clock.step()
      if (fitted.type === 'merge') await merge(device, statesFor(fitted, devices), top)
      else await perform(device, fitted, top, contentOf(played.length - 1))
    }
    await settle([...devices.values()], top)
    return undefined
  } catch (error) {
    return { history: { ...history, steps: played }, error }
  }
}

function statesFor({ from, ago = 0 }: MergeStep, devices: Map<string, Device>) {
  return from.flatMap((name) => devices.get(name) ?? []).map(({ states }) => states.at(-1 - ago) ?? states[0])
}

const valuesIn = (tree: Tree, within?: string) =>
  [...tree]
    .flatMap(([path, { values }]) => (within === undefined || isWithin(path, within) ? values : []))
    .filter((value) => value !== DIRECTORY)

async function perform(device: Device, operation: Operation, top: string, content: string) {
  const { fs, tree, states } = device
  const at = (path: string) => `${top}/${path}`
  const target = 'to' in operation ? operation.to : operation.path
  if ('to' in operation) await fs[operation.type](at(operation.from), at(target), { overwrite: true })
  else if (operation.type === 'write') await fs.write(at(target), content)
  else if (operation.type === 'resolve') await fs.resolve(at(target), { content })
  else if (operation.type === 'setMetadata') await fs.setMetadata(at(target), { [content]: true })
  else await fs[operation.type](at(target))
  const { written, ended } = states.at(-1)!
  device.tree = await observe(fs, top)
  states.push({
    root: String(fs.root),
    written: new Set([...written, ...valuesIn(device.tree)]),
    ended: new Set([...ended, ...(operation.type === 'setMetadata' ? [] : valuesIn(tree, target))]),
  })
}

async function merge(device: Device, others: State[], top: string) {
  const all = [device.states.at(-1)!, ...others]
  const { root } = await device.fs.merge(...others.map((state) => state.root))
  if (device.main !== today) await stopIfFalse(device.fs)
  const written = new Set(all.flatMap((state) => [...state.written]))
  const ended = new Set(all.flatMap((state) => [...state.ended]))
  device.tree = await observe(device.fs, top)
  device.states.push({ root: String(root), written, ended })
  const present = valuesIn(device.tree)
  const lost = [...written].find((value) => !ended.has(value) && !present.includes(value))
  if (lost)
    throw new Error(`${lost} is lost in a merge by ${device.main === today ? "today's code" : 'the release'}`)
}

async function stopIfFalse({ blockstore, root }: today.FileSystem) {
  await today.merge(blockstore, [String(root)]).catch((error: today.WnfsError) => {
    throw error.message.includes('claims to be the merge') ? new FalseByRelease() : error
  })
}

async function settle(devices: Device[], top: string) {
  for (let round = 0; round < ROUNDS_TO_SETTLE; round++) {
    // In step, so that each makes a merge of its own before it hears of another's.
    const latest = devices.map(({ states }) => states.at(-1)!)
    if (new Set(latest.map(({ root }) => root)).size === 1) return
    for (const device of devices) await merge(device, latest, top)
  }
  throw new Error('The replicas do not settle on one root')
}
