/** The checks that users call to hold a store to the model, over random histories or a given one. */
import fc from 'fast-check'
import { type Blockstore, WnfsError } from '../index.ts'
import { arbitraries, type HistoryShape } from './arbitraries.ts'
import { type Failure, play, type PlayOptions } from './play.ts'
import { type History, tell } from './story.ts'

/** For `checkHistories`. */
export interface HistoriesOptions<Store extends Blockstore = Blockstore>
  extends HistoryShape, PlayOptions<Store> {
  /** How many histories to play. Default 100. */
  runs?: number
  /** The same seed and options give the same histories. Random by default. */
  seed?: number
}

/**
 * Plays random histories of several replicas and checks every property against the reference model.
 * On a failure it throws an error that tells the shortest failing story that it found, with the seed.
 * The error's `history` can be given to `checkHistory`.
 */
export async function checkHistories<Store extends Blockstore>(
  options: HistoriesOptions<Store> = {},
): Promise<{ runs: number; seed: number }> {
  const { runs = 100, seed = Math.floor(Math.random() * 2 ** 31), section, deletes } = options
  expectOption(Number.isSafeInteger(runs) && runs > 0, '`runs` must be a whole number above 0')
  expectOption(Number.isSafeInteger(seed), '`seed` must be a whole number')
  expectOption(
    Number.isSafeInteger(options.maxSteps ?? 1) && (options.maxSteps ?? 1) > 0,
    '`maxSteps` must be a whole number above 0',
  )
  expectShape({ section: section ?? 'public', deletes: deletes ?? 'apply' })

  let failure: Failure | undefined
  const property = fc.asyncProperty(arbitraries.history(options), async (history) => {
    failure = await play(history, options)
    return !failure
  })
  // Shrinking starts from the steps as they were played: those that were generated mean other things once one is gone.
  const result = await fc.check(property, { numRuns: runs, seed, endOnFailure: true, unbiased: true })
  if (!result.failed) return { runs: result.numRuns, seed }
  if (!failure) throw result.errorInstance
  throw storyError(
    await shrink(failure, options),
    `\nReplay with { seed: ${seed}, runs: ${result.numRuns} }.`,
  )
}

/** Plays one history with all the same checks, for instance one that once failed. */
export async function checkHistory<Store extends Blockstore>(
  history: History,
  options: PlayOptions<Store> = {},
): Promise<void> {
  expectShape(history)
  const failure = await play(history, options)
  if (failure) throw storyError(failure)
}

async function shrink<Store extends Blockstore>(
  failure: Failure,
  options: PlayOptions<Store>,
): Promise<Failure> {
  for (const history of simplerThan(failure.history)) {
    const simpler = await play(history, options)
    if (simpler && weight(simpler.history) < weight(failure.history)) return shrink(simpler, options)
  }
  return failure
}

function* simplerThan(history: History): Generator<History> {
  const { steps } = history
  for (const count of [8, 4, 2, 1]) {
    for (let start = steps.length - count; start >= 0; start -= Math.ceil(count / 2)) {
      yield { ...history, steps: steps.toSpliced(start, count) }
    }
  }
  for (const [index, step] of steps.entries()) {
    if (step.type !== 'merge') continue
    const plainer = [{ mode: undefined }, { ago: 0 }, ...step.from.map((name) => ({ from: [name] }))]
    for (const change of plainer) {
      const simpler = { ...history, steps: steps.with(index, { ...step, ...change }) }
      if (weight(simpler) < weight(history)) yield simpler
    }
  }
}

function weight(history: History): number {
  return tell(history).length
}

function storyError({ history, isAtEnd, error }: Failure, advice = ''): Error {
  const ending = isAtEnd ? '\n      Then all replicas merge with each other.' : ''
  const reason = error instanceof Error ? error.message : String(error)
  return Object.assign(new Error(`${reason}\n${tell(history)}${ending}${advice}`, { cause: error }), {
    history,
  })
}

function expectShape({ section, deletes }: Omit<History, 'steps'>): void {
  expectOption(section === 'public' || section === 'private', "`section` must be 'public' or 'private'")
  expectOption(deletes === 'resurrect' || deletes === 'apply', "`deletes` must be 'resurrect' or 'apply'")
}

function expectOption(holds: boolean, message: string): void {
  if (!holds) throw new WnfsError('INVALID_ARGUMENT', message)
}
