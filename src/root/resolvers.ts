/** The resolvers that come with the package. */
import type { Resolver } from './api.ts'
import { holdsMergedText, MergedText, mergeAsText } from './text-conflicts.ts'

/** Ready answers for `merge`'s `resolve` option. What they pass over stays in the history. */
export const resolvers: Readonly<Record<'ours' | 'theirs' | 'newest' | 'keepBoth' | 'text', Resolver>> = {
  /** The version of the first root, which for `fs.merge` is the file system's own. */
  ours: ({ versions }) => versions.find(({ ours }) => ours === true),
  /** A version that the first root lacked. */
  theirs: ({ versions }) => versions.find(({ ours }) => ours === false),
  /** The latest by the writers' clocks. A tie keeps the version that the path shows. */
  newest: ({ versions }) => versions.toSorted((a, b) => (b.modified ?? 0) - (a.modified ?? 0))[0],
  /** Keeps the version that the path shows, and gives each other one a name beside it. */
  keepBoth: () => 'both',
  /** Every version's edits, line by line. Where they overlap, or a version is no text, the conflict stays listed. */
  text: mergeAsText,
}

/**
 * For sync. Replicas that chose differently would answer each other's choices forever, so such a clash stays
 * listed. Merged text is no choice, as all replicas come to the same.
 */
export function settling(resolve: Resolver): Resolver {
  return async (conflict) => {
    const others = conflict.versions.filter(({ resolved }) => !resolved)
    if (others.length === 0) return undefined
    const resolution = await resolve(conflict)
    const answersChoice = others.length < conflict.versions.length && others.every(holdsMergedText)
    return answersChoice && !(resolution instanceof MergedText) ? undefined : resolution
  }
}
