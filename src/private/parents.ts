/** Opens the links from a private node to its parents, with the keys that its path has had. */
import { equalBytes, fromBinary, utf8 } from '../blocks/bytes.ts'
import { asLink, decodeCbor } from '../blocks/cbor.ts'
import type { Link } from '../blocks/link.ts'
import { unwrap, wrap } from '../crypto/index.ts'
import type { Header } from './keys/header.ts'
import { advance, type Ratchet, stepsTo, temporalKey } from './keys/ratchet.ts'
import type { KeyedLink } from './memo.ts'
import type { PrivateBlock, Replaced } from './node.ts'
import type { Keyed, PathKeys } from './path-keys.ts'

export interface FoundParent<Revision extends Keyed<Revision>> extends KeyedLink {
  readonly path: PathKeys<Revision>
  /** One of these is known without loading the parent: its header, or the track of a directory that lists it. */
  readonly header?: Header
  readonly home?: string
}

interface Child<Revision extends Keyed<Revision>> {
  readonly id: Link
  readonly header: Header
  readonly block: PrivateBlock
  readonly path: PathKeys<Revision>
  /** From its memo. */
  readonly origin: Ratchet | undefined
}

/** The parents that can be opened. With `onlyHere`, those at other paths are not looked for. */
export async function findParents<Revision extends Keyed<Revision> & KeyedLink>(
  child: Child<Revision>,
  onlyHere: boolean,
): Promise<FoundParent<Revision>[]> {
  const { id, header, block, path, origin } = child
  const found: FoundParent<Revision>[] = []
  for (const { steps, wrapped } of block.backlinks) {
    const ratchet = steps > 0 && (await path.stateBefore(header, steps, origin))
    const key = ratchet && temporalKey(ratchet)
    const older = key && openBacklink(wrapped, key, id)
    if (older) found.push({ id: older, temporalKey: key, path, header: { ...header, ratchet } })
  }
  for (const replaced of block.replaces) {
    const oldPath = replaced.from ? !onlyHere && (await pathOf(replaced.from, path)) : path
    const parent = oldPath && (await findReplaced(replaced, block.header, oldPath))
    if (parent) found.push(parent)
  }
  return found
}

/** rs-wnfs leaves backlinks on a moved node that no key opens. */
export function openBacklink(wrapped: Uint8Array, key: Uint8Array, node: Link): Link | undefined {
  const plain = unwrap(key, wrapped)
  return (
    plain && decodeCbor(plain, node, 'a node with valid backlinks', (value) => asLink(value, 'each backlink'))
  )
}

/** Old names are part of the past, so only those learn them who have a key to the directory as it was before. */
export function wrapNames(names: readonly string[], directoryBefore: KeyedLink): Uint8Array {
  return wrap(directoryBefore.temporalKey, utf8(names.join('/')))
}

async function pathOf<Revision extends Keyed<Revision> & KeyedLink>(
  { up, wrappedNames }: NonNullable<Replaced['from']>,
  path: PathKeys<Revision>,
): Promise<PathKeys<Revision> | undefined> {
  for await (const directory of path.above(up)?.revisions ?? []) {
    const names = unwrap(directory.temporalKey, wrappedNames)
    if (names)
      return path.follow({
        up,
        names: new TextDecoder('utf-8', { ignoreBOM: true }).decode(names).split('/'),
      })
  }
  return undefined
}

/** A directory has listed either the replaced revision or an earlier one on its track. */
async function findReplaced<Revision extends Keyed<Revision> & KeyedLink>(
  { id, proof, position }: Replaced,
  childHeader: Link,
  path: PathKeys<Revision>,
): Promise<FoundParent<Revision> | undefined> {
  const isItsKey = (key: Uint8Array): boolean =>
    equalBytes(unwrap(key, proof) ?? new Uint8Array(), fromBinary(childHeader))
  for await (const entry of path.entries) {
    if (entry.id === id)
      return isItsKey(entry.temporalKey)
        ? { id, temporalKey: entry.temporalKey, path, home: entry.home }
        : undefined
    const header = await entry.header()
    const steps = position === undefined ? -1 : stepsTo(header.ratchet, position)
    const ratchet = steps >= 0 && advance(header.ratchet, steps)
    const key = ratchet && temporalKey(ratchet)
    if (key && isItsKey(key)) return { id, temporalKey: key, path, header: { ...header, ratchet } }
  }
  return undefined
}
