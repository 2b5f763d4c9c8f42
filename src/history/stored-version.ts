/** How public nodes and log entries store the links to their past. */
import type { Blocks } from '../blocks/blocks.ts'
import { asLinks, optional } from '../blocks/cbor.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'
import type { Link } from '../blocks/link.ts'
import type { Lineage } from './graph.ts'
import { VersionCache } from './version-cache.ts'

/** How a public node or a log entry links to its past. */
export interface Ancestry {
  readonly previous: readonly Link[]
  /** Present on pure merges: the same links as `previous`, lowest first. */
  readonly mergeHistory: readonly Link[] | undefined
}

export function readAncestry(fields: Map<string, unknown>): Ancestry {
  const previous = asLinks(fields.get('previous'), 'previous')
  const mergeHistory = optional(fields.get('mergeHistory'), 'mergeHistory', asLinks)
  if (previous.length > 4 * LIMITS.mergeHeads)
    throw limitError('the number of its parents', 4 * LIMITS.mergeHeads)
  if (mergeHistory) {
    const parents = [...new Set(previous)].sort()
    if (parents.length < 2 || parents.join() !== mergeHistory.toSorted().join()) {
      throw new TypeError('mergeHistory should list the same two or more versions as previous')
    }
  }
  return { previous, mergeHistory }
}

/** The order of a merge's `previous`: the highest head, then the others from the lowest up. */
export function highestFirst<T>(sortedHeads: readonly T[]): T[] {
  return [...sortedHeads.slice(-1), ...sortedHeads.slice(0, -1)]
}

/** The lineage of a stored version, if the store's version cache has it. */
export function cachedLineage<Version>(
  blocks: Blocks,
  link: Link,
  toVersion: (link: Link) => Version,
): Lineage<Version> | undefined {
  const lineage = VersionCache.of(blocks.store).get(link)
  return lineage && { parents: lineage.parents.map(toVersion), pure: lineage.pure }
}

/** The lineage of a stored version, from the store's version cache where it is there. */
export async function storedLineage<Version>(
  blocks: Blocks,
  link: Link,
  load: () => Promise<Ancestry>,
  toVersion: (link: Link) => Version,
): Promise<Lineage<Version>> {
  const cache = VersionCache.of(blocks.store)
  let lineage = cache.get(link)
  if (!lineage) {
    const { previous, mergeHistory } = await load()
    lineage = { parents: previous, pure: mergeHistory !== undefined }
    cache.set(link, lineage)
  }
  return { parents: lineage.parents.map(toVersion), pure: lineage.pure }
}
