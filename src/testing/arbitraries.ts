/** Generates the random input of the property checks. */
import fc from 'fast-check'
import type { DeletePolicy } from '../index.ts'
import type { History, MergeStep, Operation, Section, Step } from './story.ts'

/** Which histories to generate. */
export interface HistoryShape {
  /** By default either. */
  section?: Section
  /** By default either. */
  deletes?: DeletePolicy
  /** With `'switch'`, one or two replicas switch it on along the way. By default any of the three. */
  compact?: boolean | 'switch'
  /** Default 100. */
  maxSteps?: number
}

const REPLICAS = ['A', 'B', 'C', 'D']
const SHARED_STEPS = 4

// Few names, so that replicas meet at one path and files clash with directories.
const PATHS = ['a', 'b', 'c', 'a/a', 'a/b', 'b/a', 'a/c', 'b/b', 'a/a/a', 'a/a/b', 'a/b/a', 'c/a']

function path(): fc.Arbitrary<string> {
  return fc.oneof(fc.constantFrom(...PATHS.slice(0, 2), ...PATHS.slice(3, 5)), fc.constantFrom(...PATHS))
}

function operation(): fc.Arbitrary<Operation> {
  const onePath = fc.record({
    type: fc.constantFrom(
      ...(['write', 'write', 'write', 'write', 'rm', 'rm', 'mkdir', 'setMetadata'] as const),
    ),
    path: path(),
  })
  const twoPaths = fc.record({
    type: fc.constantFrom(...(['mv', 'mv', 'mv', 'mv', 'cp'] as const)),
    from: path(),
    to: path(),
  })
  const resolve = fc.record({
    type: fc.constant('resolve' as const),
    path: path(),
    choice: fc.constantFrom(...(['least', 'greatest', 'both', 'new'] as const)),
  })
  return fc.oneof(
    { arbitrary: onePath, weight: 9 },
    { arbitrary: twoPaths, weight: 5 },
    { arbitrary: resolve, weight: 1 },
  )
}

function mergeStep(replicas: string[]): fc.Arbitrary<MergeStep> {
  return fc.record({
    type: fc.constant('merge' as const),
    from: fc.array(fc.constantFrom(...replicas), { minLength: 1, maxLength: 2 }),
    ago: fc.constantFrom(0, 0, 0, 0, 1, 1, 2, 3),
    mode: fc.oneof(
      { arbitrary: fc.constant(undefined), weight: 5 },
      { arbitrary: fc.constant('keyless' as const), weight: 2 },
      { arbitrary: fc.constantFrom(...(['ours', 'theirs', 'newest', 'keepBoth'] as const)), weight: 1 },
    ),
  })
}

function steps(replicas: string[], maxSteps: number): fc.Arbitrary<Step[]> {
  const deed = fc.oneof({ arbitrary: operation(), weight: 2 }, { arbitrary: mergeStep(replicas), weight: 1 })
  const step = fc.tuple(fc.constantFrom(...replicas), deed).map(([replica, what]) => ({ replica, ...what }))
  const shared = Math.min(SHARED_STEPS, maxSteps >> 2)
  return fc
    .tuple(
      fc.array(operation(), { maxLength: shared }),
      fc.array(step, { maxLength: maxSteps - shared, size: 'max' }),
    )
    .map(([past, rest]) => [...past.map((what) => ({ replica: 'A', ...what })), ...rest])
}

function history({ section, deletes, compact, maxSteps = 100 }: HistoryShape = {}): fc.Arbitrary<History> {
  const plain = fc.record({
    section: section ? fc.constant(section) : fc.constantFrom<Section>('public', 'private'),
    deletes: deletes ? fc.constant(deletes) : fc.constantFrom<DeletePolicy>('resurrect', 'apply'),
    ticks: fc.constantFrom(true, true, true, false),
    steps: fc.oneof(...[2, 3, 4].map((count) => steps(REPLICAS.slice(0, count), maxSteps))),
  })
  const format = compact === undefined ? fc.constantFrom(false, false, true, 'switch') : fc.constant(compact)
  return fc
    .tuple(plain, format, fc.array(fc.nat(), { minLength: 1, maxLength: 2 }))
    .map(([drawn, chosen, picks]) => {
      if (chosen !== 'switch') return chosen ? { ...drawn, compact: true } : drawn
      const isPicked = (index: number): boolean => picks.some((pick) => pick % drawn.steps.length === index)
      return {
        ...drawn,
        steps: drawn.steps.map((step, index) => (isPicked(index) ? { ...step, compact: true } : step)),
      }
    })
}

/** Generators for fast-check: relative paths, operations on them, and histories of two to four replicas. */
export const arbitraries = { path, operation, history }
