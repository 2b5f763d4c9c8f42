/** Writes the links from a new revision to its parents. parents.ts opens them. */
import { fromBinary, toBinary } from '../blocks/bytes.ts'
import { encodeCbor } from '../blocks/cbor.ts'
import { type Link, toCid } from '../blocks/link.ts'
import { wrap } from '../crypto/index.ts'
import { distinct, hasId } from '../history/graph.ts'
import { distance, positionOf } from './keys/ratchet.ts'
import type { Memo } from './memo.ts'
import type { NextRevision } from './next-revision.ts'
import type { Backlink, PrivateBlock, Replaced } from './node.ts'
import { wrapNames } from './parents.ts'
import type { RelativePath } from './path-keys.ts'
import type { Revision } from './revision.ts'

/** A node that is being written, below the directories that are being written with it. */
export interface Position {
  readonly names: readonly string[]
  /** Its last version at this path, if it has one. */
  readonly before: Revision | undefined
  readonly directory: Position | undefined
}

interface Links extends Pick<PrivateBlock, 'backlinks' | 'replaces' | 'parents'> {
  readonly forMemo: Memo['parents']
}

export async function linksTo(
  parents: readonly Revision[],
  next: NextRevision,
  position: Position,
  header: Link,
): Promise<Links> {
  const forMemo: Memo['parents'][number][] = []
  const replaces: Replaced[] = []
  for (const parent of parents) {
    const { id, temporalKey } = parent
    const isReplaced = !hasId(next.earlier, parent)
    const moved = isReplaced ? wayBack(position, parent.path.names) : undefined
    forMemo.push({ id, temporalKey, from: moved })
    if (!isReplaced) continue
    replaces.push({
      id,
      proof: wrap(temporalKey, fromBinary(header)),
      position: positionOf((await parent.header()).ratchet),
      from: moved && { up: moved.up, wrappedNames: wrapNames(moved.names, moved.directory) },
    })
  }
  const backlinks = await backlinksTo(next)
  const isObvious = parents.length === backlinks.length + replaces.length && parents.length < 2
  return { backlinks, replaces, forMemo, parents: isObvious ? undefined : parents.map(({ id }) => id) }
}

/** The way from a node to another path, through the nearest directory above both that was there before. */
function wayBack(
  position: Position,
  target: readonly string[],
): (RelativePath & { directory: Revision }) | undefined {
  if (isSamePath(position.names, target)) return undefined
  for (let above = position.directory; above; above = above.directory) {
    const { length } = above.names
    if (above.before && length < target.length && isSamePath(above.names, target.slice(0, length)))
      return { up: position.names.length - length, names: target.slice(length), directory: above.before }
  }
  return undefined
}

export function isSamePath(a: readonly string[], b: readonly string[]): boolean {
  return a.length === b.length && a.every((name, index) => name === b[index])
}

async function backlinksTo({ header, earlier }: NextRevision): Promise<Backlink[]> {
  const backlinks: Backlink[] = []
  for (const revision of distinct(earlier)) {
    const steps = distance((await revision.header()).ratchet, header.ratchet)
    if (steps) backlinks.push({ steps, wrapped: wrap(revision.temporalKey, encodeCbor(toCid(revision.id))) })
  }
  return backlinks.sort((a, b) => a.steps - b.steps || (toBinary(a.wrapped) < toBinary(b.wrapped) ? -1 : 1))
}
