/** What a merge has to tell its caller. */

/** A move that lost to another. */
export interface OverruledMove {
  /** Where the file or directory is now. */
  path: string
  /** Where the move that lost had put it. */
  to: string
}

export class MergeReport {
  readonly conflicted: string[] = []
  /** Paths that a head had deleted and that are there all the same. */
  readonly resurrected = new Set<string>()
  readonly overruled: OverruledMove[] = []
}
