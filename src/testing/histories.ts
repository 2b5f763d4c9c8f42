/** The checks that users call to hold a store to the model, over random histories or a given one. */
import fc from 'fast-check'
import { type Blockstore, WnfsError } from '../index.ts'
import { arbitraries, type HistoryShape } from './arbitraries.ts'
import { type Failure, play, type PlayOptions } from './play.ts'
import { shrink } from './shrink.ts'
import { type History, tell, Violation } from './story.ts'

/** Twice the usual share, and room for chance in a short run. */
const TOLERATED_RETURNS = { always: 5, share: 0.1 }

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
 * The error's `history` can be given to `checkHistory`. `returned` counts the histories in which a replaced
 * version came back in a merge of moves, which only fails the check if it happens often.
 */
export async function checkHistories<Store extends Blockstore>(
  options: HistoriesOptions<Store> = {},
): Promise<{ runs: number; seed: number; returned: number }> {
  const { runs = 100, seed = Math.floor(Math.random() * 2 ** 31), section, deletes } = options
  expectOption(Number.isSafeInteger(runs) && runs > 0, '`runs` must be a whole number above 0')
  expectOption(Number.isSafeInteger(seed), '`seed` must be a whole number')
  expectOption(
    Number.isSafeInteger(options.maxSteps ?? 1) && (options.maxSteps ?? 1) > 0,
    '`maxSteps` must be a whole number above 0',
  )
  expectOption(
    ['undefined', 'function'].includes(typeof options.blockstore),
    '`blockstore` must be a function that makes a store',
  )
  expectOption(
    [undefined, false, true, 'switch'].includes(options.compact),
    "`compact` must be true, false or 'switch'",
  )
  expectShape({ section: section ?? 'public', deletes: deletes ?? 'apply' })

  let failure: Failure | undefined
  let returned = 0
  const property = fc.asyncProperty(arbitraries.history(options), async (history) => {
    const outcome = await play(history, options)
    if ('error' in outcome) failure = outcome
    else if (outcome.hasReturned) returned++
    return !failure
  })
  // Shrinking starts from the steps as they were played: those that were generated mean other things once one is gone.
  const result = await fc.check(property, { numRuns: runs, seed, endOnFailure: true, unbiased: true })
  const advice = `\nReplay with { seed: ${seed}, runs: ${result.numRuns} }.`
  if (failure) throw storyError(await shrink(failure, (history) => failureOf(history, options)), advice)
  if (result.failed) throw result.errorInstance
  if (returned > TOLERATED_RETURNS.always + runs * TOLERATED_RETURNS.share) {
    throw new Violation(
      'a replaced version seldom comes back',
      `one did in ${returned} of ${runs} histories.${advice}`,
    )
  }
  return { runs: result.numRuns, seed, returned }
}

/** Plays one history with all the same checks, for instance one that once failed. */
export async function checkHistory<Store extends Blockstore>(
  history: History,
  options: PlayOptions<Store> = {},
): Promise<void> {
  expectShape(history)
  const failure = await failureOf(history, options)
  if (failure) throw storyError(failure)
}

async function failureOf<Store extends Blockstore>(
  history: History,
  options: PlayOptions<Store>,
): Promise<Failure | undefined> {
  const outcome = await play(history, options)
  return 'error' in outcome ? outcome : undefined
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
