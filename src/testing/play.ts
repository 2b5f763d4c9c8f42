/** Runs the steps of one history across its replicas, and then has them converge. */
import type { CID } from 'multiformats/cid'
import {
  type Block,
  type Blockstore,
  type DeletePolicy,
  FileSystem,
  MemoryBlockstore,
  type Resolver,
  resolvers,
} from '../index.ts'
import { Clock } from './clock.ts'
import { fit } from './effects.ts'
import { versionOn } from './model.ts'
import { Replica, type Setting } from './replica.ts'
import { expectComparison, expectDiff, expectMergeLaws, expectSameRoot } from './root-properties.ts'
import { contentOf, type History, type MergeStep, type Step } from './story.ts'

/** What a history is played with. */
export interface PlayOptions<Store extends Blockstore = Blockstore> {
  /** Gives an empty store, which the replicas of one history share. In memory by default. */
  blockstore?: () => Store | PromiseLike<Store>
  /** Called with each store when its history is over. */
  dispose?: (store: Store) => unknown
  /** Takes the place of the ready resolvers, and is used in every merge that has the key. */
  resolve?: Resolver
}

export interface Failure {
  /** The steps that were played, as they were played. */
  history: History
  /** Whether the steps all passed, and the failure came while the replicas were converging. */
  isAtEnd: boolean
  error: unknown
}

export interface Success {
  /** Whether a replaced version came back in a merge of moves. */
  hasReturned: boolean
}

/** Plays a history on real file systems and on the model, and says how it failed, if it did. */
export async function play<Store extends Blockstore>(
  history: History,
  options: PlayOptions<Store>,
): Promise<Failure | Success> {
  const store = await options.blockstore?.()
  const played: Step[] = []
  let isAtEnd = false
  try {
    const stage = await setStage(history, store ?? new MemoryBlockstore())
    for (const step of history.steps) await playStep(stage, step, played, options.resolve)
    isAtEnd = true
    await converge(stage)
    return { hasReturned: stage.setting.hasReturned }
  } catch (error) {
    return { history: { ...history, steps: played }, isAtEnd, error }
  } finally {
    if (store) await options.dispose?.(store)
  }
}

interface Stage {
  setting: Setting
  replicas: Map<string, Replica>
}

interface Blank {
  blocks: Block[]
  root: CID
  key: string
}

/** Making a key costs more than a short public history does, so all histories start from one blank file system. */
const blanks: Record<string, Promise<Blank>> = {}

async function makeBlank(deletes: DeletePolicy, compact: boolean): Promise<Blank> {
  const store = new MemoryBlockstore()
  const blocks: Block[] = []
  const blockstore: Blockstore = {
    get: (cid) => store.get(cid),
    has: (cid) => store.has(cid),
    put(cid, bytes) {
      blocks.push({ cid, bytes })
      store.put(cid, bytes)
    },
  }
  const { root, key } = await FileSystem.create({ blockstore, deletes, compact, now: new Clock().now })
  return { blocks, root, key }
}

async function setStage(
  { section, deletes, ticks, compact = false }: History,
  blockstore: Blockstore,
): Promise<Stage> {
  const blank = await (blanks[`${deletes} ${compact}`] ??= makeBlank(deletes, compact))
  for (const { cid, bytes } of blank.blocks) await blockstore.put(cid, new Uint8Array(bytes))
  const key = section === 'private' ? blank.key : undefined
  const clock = new Clock(ticks)
  const fs = await FileSystem.open({ blockstore, root: blank.root, key, now: clock.now })
  const first = versionOn([], new Map(), [], new Map())
  const tops = new Map([[String((await fs.stat('/public')).cid), [first]]])
  const setting: Setting = {
    blockstore,
    section,
    deletes,
    key,
    tops,
    clock,
    hasReturned: false,
  }
  const replica = new Replica(setting, fs, { root: fs.root, heads: [first], tree: first.tree, compact })
  return { setting, replicas: new Map([['A', replica]]) }
}

/** Adds the step to `played` before it can fail. A step that can do nothing is left out and starts no replica. */
async function playStep(
  stage: Stage,
  step: Step,
  played: Step[],
  resolver: Resolver | undefined,
): Promise<void> {
  const { replicas } = stage
  const origin = replicas.get(step.replica) ?? replicas.get('A')!
  const fitted = step.type === 'merge' ? fitMerge(stage, step) : fit(origin.state.tree, step)
  if (!fitted) return
  played.push({ ...fitted, replica: step.replica, ...(step.compact && { compact: true }) })
  stage.setting.clock.step()
  if (!replicas.has(step.replica)) replicas.set(step.replica, await origin.copy())
  const replica = replicas.get(step.replica)!
  if (step.compact) await replica.switchToCompact()
  if (fitted.type !== 'merge') return replica.perform(fitted, contentOf(played.length - 1))

  const { from, ago = 0, mode } = fitted
  const others = from
    .map((name) => replicas.get(name)!.states)
    .map((states) => states.at(-1 - ago) ?? states[0])
  await expectComparison(stage.setting, replica.state, others[0])
  await expectDiff(stage.setting, replica.state, others[0])
  if (mode === 'keyless') return replica.merge(others, { keyless: true })
  const resolve = resolver ?? (mode && resolvers[mode])
  return resolve ? replica.mergeAndResolve(others, resolve) : replica.merge(others)
}

function fitMerge({ replicas }: Stage, step: MergeStep & Step): MergeStep | undefined {
  const others = [...replicas.keys()].filter((name) => name !== step.replica)
  const from = [...new Set(step.from.map((name) => (others.includes(name) ? name : others.at(-1))))]
  return others.length > 0 ? { ...step, from: from as string[] } : undefined
}

/** Each replica takes in the others, in an order of its own. All must end at one root and stay there. */
async function converge({ setting, replicas }: Stage): Promise<void> {
  const all = [...replicas.values()]
  const ends = all.map(({ state }) => state)
  const [first, last] = [all[0], all.at(-1)!]
  const merged = await expectMergeLaws(
    setting,
    ends.map(({ root }) => root),
  )
  await expectComparison(setting, ends[0], ends.at(-1)!)

  for (const end of ends.slice(1)) await first.merge([end])
  expectSameRoot('replicas converge', first.state.root, merged)
  await expectComparison(setting, ends.at(-1)!, first.state)
  await expectDiff(setting, ends.at(-1)!, first.state)
  await last.merge(ends.toReversed())
  expectSameRoot('replicas converge', last.state.root, merged)
  await first.merge([last.state, ends[0]])
  await first.expectSameWhenReopened()
  if (setting.section === 'public') return

  // In private, only the next write records the merge. It must record what the readers saw.
  await first.perform({ type: 'write', path: 'last' }, 'last')
  await last.merge([first.state])
  await first.expectSameWhenReopened()
}
