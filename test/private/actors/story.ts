// Random histories of a private tree with all who can touch it. A step has only numbers, which are fitted to the
// actors and paths that exist when it is played.
import fc from 'fast-check'
import type { DeletePolicy } from 'wnfs-sdk'

const ALWAYS = { write: 8, merge: 8, share: 3, rotate: 2, mv: 2, rm: 1, clash: 1 }
/** Each history has only some of these, so that the others do not drown them out. */
const SOMETIMES = [{ host: 5 }, { snapshot: 2, forge: 3 }, { rs: 3 }] as const

export type StepType = keyof typeof ALWAYS | 'host' | 'snapshot' | 'forge' | 'rs'

export interface Step {
  type: StepType
  by: number
  picks: [number, number, number]
}

export interface Story {
  deletes: DeletePolicy
  /** The step before which its actor switches `compact` on. At -1 the file system is made with it. */
  compactAt?: number
  steps: Step[]
}

/** With `only`, each history has the steps of that kind, and none of the others that come only sometimes. */
export function stories(maxSteps: number, only?: StepType): fc.Arbitrary<Story> {
  const pick = fc.nat(9999)
  const share = (percent: number) => fc.nat(99).map((roll) => roll < percent)
  return fc.tuple(share(45), share(30), share(15)).chain((present) => {
    const weights = Object.assign(
      {},
      ALWAYS,
      ...SOMETIMES.filter((steps, index) => (only ? only in steps : present[index])),
    )
    const types = Object.entries<number>(weights).flatMap(([type, weight]) => Array(weight).fill(type))
    const step = fc.record({
      type: fc.constantFrom<StepType>(...types),
      by: pick,
      picks: fc.tuple(pick, pick, pick),
    })
    return fc.record({
      deletes: fc.constantFrom<DeletePolicy>('resurrect', 'apply'),
      steps: fc.array(step, { minLength: Math.min(6, maxSteps), maxLength: maxSteps, size: 'max' }),
      compactAt: fc.oneof(fc.constant(undefined), fc.constant(-1), fc.nat(maxSteps >> 1)),
    })
  })
}

export const choose = <T>(items: readonly T[], pick: number): T => items[pick % items.length]
