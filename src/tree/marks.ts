/** What a version says about how it was made, and how both sections store that. */

/** What one version says about itself. The next version does not inherit it. */
export interface Marks {
  /** When a directory's version was written. Its `modified` stays put when a child changes. */
  readonly time?: number
  readonly forced?: boolean
  readonly resolved?: boolean
  /** A directory that was merged under `deletes: 'apply'`. */
  readonly applyDeletes?: boolean
  /** A public directory that was merged under `compact`. */
  readonly compact?: boolean
  /**
   * A node that a merge made and nobody edited, though it is no function of its parents alone. With `'tree'` it
   * may hold what none of them had, so release 0.1.0, which knows only `true`, has to take it for an edit.
   */
  readonly derived?: boolean | 'tree'
  /** A file that holds the line-by-line merge of its parent's conflict. */
  readonly mergedText?: boolean
}

export const NO_MARKS: Marks = {}

export function readMarks(fields: Map<string, unknown>): Marks {
  const time = fields.get('time')
  return {
    time: Number.isSafeInteger(time) && (time as number) >= 0 ? (time as number) : undefined,
    forced: fields.get('forced') === true,
    derived: fields.get('derived') === 'tree' ? 'tree' : fields.get('derived') === true,
    mergedText: fields.get('mergedText') === true,
    resolved: fields.get('resolved') === true,
    applyDeletes: fields.get('deletes') === 'apply',
    compact: fields.get('compact') === true,
  }
}

/** The keys that `readMarks` reads, of which only those that say something are present. */
export function markFields({
  time,
  forced,
  resolved,
  applyDeletes,
  derived,
  mergedText,
}: Marks): Record<string, unknown> {
  const fields: Record<string, unknown> = {}
  if (time !== undefined) fields.time = time
  if (forced) fields.forced = true
  if (derived) fields.derived = derived
  if (mergedText) fields.mergedText = true
  if (resolved) fields.resolved = true
  if (applyDeletes) fields.deletes = 'apply'
  return fields
}
