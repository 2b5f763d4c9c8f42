/** The steps that a history is made of, and how a failing one is told. */
import type { DeletePolicy } from '../index.ts'

export type Section = 'public' | 'private'

/**
 * Paths are relative to the section. One that does not fit the tree at hand, such as the removal
 * of a path that is not there, is played on a path that does fit. `mv` and `cp` overwrite.
 */
export type Operation =
  | { type: 'write' | 'mkdir' | 'rm' | 'setMetadata'; path: string }
  | { type: 'mv' | 'cp'; from: string; to: string }
  /** `least` and `greatest` choose by content, with a directory least, so that no CID decides. */
  | { type: 'resolve'; path: string; choice: 'least' | 'greatest' | 'both' | 'new' }

export interface MergeStep {
  type: 'merge'
  /** Names of replicas. */
  from: string[]
  /** Take what they had this many roots ago, as a late message would bring it. */
  ago?: number
  /** `keyless` merges with no key and reopens with the first key. The others name a ready resolver. */
  mode?: 'keyless' | 'ours' | 'theirs' | 'newest' | 'keepBoth'
}

/** What one replica does next. With `compact`, it switches that setting on first. */
export type Step = (Operation | MergeStep) & { replica: string; compact?: boolean }

/** Replica `A` starts empty. Any other starts, at its first step, as a copy of `A` as it is then. */
export interface History {
  section: Section
  deletes: DeletePolicy
  /** Whether each step is a second later than the last. By default the clock stands still. */
  ticks?: boolean
  /** Whether the file system has that setting from the start. */
  compact?: boolean
  steps: Step[]
}

/** What the step with this index writes. It is unique, since equal nodes would be one version. */
export function contentOf(stepIndex: number): string {
  return `v${stepIndex + 1}`
}

export function tell({ section, deletes, ticks, compact, steps }: History): string {
  const line = (step: Step, index: number): string =>
    `${String(index + 1).padStart(4)}. ${step.replica} ${step.compact ? 'compact ' : ''}${deed(step)}`
  const settings = `deletes: '${deletes}'${compact ? ', compact' : ''}${ticks ? ' and a clock that ticks' : ''}`
  return [`In /${section} with ${settings} (step n writes "vn"):`, ...steps.map(line)].join('\n')
}

function deed(step: Step): string {
  switch (step.type) {
    case 'merge':
      return ['merge', step.from.join(',') + (step.ago ? `~${step.ago}` : ''), step.mode].join(' ').trimEnd()
    case 'mv':
    case 'cp':
      return `${step.type} ${step.from} ${step.to}`
    case 'resolve':
      return `resolve ${step.path} ${step.choice}`
    default:
      return `${step.type} ${step.path}`
  }
}

/** A property that does not hold. */
export class Violation extends Error {
  override readonly name = 'Violation'

  constructor(property: string, evidence: string) {
    super(`Expected that ${property}, but ${evidence}`)
  }
}
