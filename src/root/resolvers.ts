/** The resolvers that come with the package. */
import type { Resolver } from './api.ts'

/** Ready answers for `merge`'s `resolve` option. What they pass over stays in the history. */
export const resolvers: Readonly<Record<'ours' | 'theirs' | 'newest' | 'keepBoth', Resolver>> = {
  /** The version of the first root, which for `fs.merge` is the file system's own. */
  ours: ({ versions }) => versions.find(({ ours }) => ours === true),
  /** A version that the first root lacked. */
  theirs: ({ versions }) => versions.find(({ ours }) => ours === false),
  /** The latest by the writers' clocks. A tie keeps the version that the path shows. */
  newest: ({ versions }) => versions.toSorted((a, b) => (b.modified ?? 0) - (a.modified ?? 0))[0],
  /** Keeps the version that the path shows, and gives each other one a name beside it. */
  keepBoth: () => 'both',
}
