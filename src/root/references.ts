/** Says which blocks a block links to, by the role that it has. */
import { decoding } from '../blocks/cbor.ts'
import { codecOf, DAG_PB, type Link, RAW } from '../blocks/link.ts'
import { decodeLogEntry } from '../history/log.ts'
import { forestLinks } from '../private/forest/forest.ts'
import { decodeDagPb } from '../public/dag-pb.ts'
import { decodePublicBlock } from '../public/node.ts'
import { decodeShard } from '../public/shard.ts'
import { decodeUnixfs } from '../public/unixfs.ts'
import { isFork, type StoredLevel } from '../tree/shards.ts'
import { decodeRoot } from './root-block.ts'

/**
 * What a block is to the block that links to it, and so how it is read. A `node` is a public file
 * or directory, `shard` a part of one, `content` a public file's bytes, `opaque` a ciphertext, and `extra` whatever else
 * Nest hangs off its root. One block can be reached in several roles.
 */
export type Role =
  | 'root'
  | 'node'
  | 'shard'
  | 'content'
  | 'pretty'
  | 'log'
  | 'forest'
  | 'hamt'
  | 'opaque'
  | 'extra'

export interface Reference {
  link: Link
  role: Role
  /** Set on a link to an earlier version, which the current tree does not need. */
  history?: true
  /** The path segment that the link adds. */
  name?: string
  /** A shard's place among its neighbours. */
  slot?: number
}

/** Whether a block is known to link to nothing without being read. */
export function isLeaf(role: Role, link: Link): boolean {
  if (role === 'content' || role === 'pretty') return codecOf(link) === RAW
  return role === 'opaque' || (role === 'extra' && codecOf(link) !== DAG_PB)
}

/**
 * The blocks that belong to this one, the current tree before history. It goes by the schema, not
 * by every CID in sight: a CID in metadata is the user's data and may name anything.
 */
export function references(role: Role, link: Link, bytes: Uint8Array): Reference[] {
  if (isLeaf(role, link)) return []
  switch (role) {
    case 'root':
      return ofRoot(link, bytes)
    case 'node':
      return ofNode(link, bytes)
    case 'shard':
      return ofLevel(decodeShard(bytes, link))
    case 'content':
      return current('content', decodeUnixfs(bytes, link).links)
    case 'log': {
      const { previous, mergeHistory = [] } = decodeLogEntry(bytes, link)
      return earlier('log', [...previous, ...mergeHistory])
    }
    case 'forest':
    case 'hamt': {
      const { nodes, values } = forestLinks(bytes, link, role === 'forest')
      return [...current('hamt', nodes), ...current('opaque', values)]
    }
    default:
      return ofDagPb(role, link, bytes)
  }
}

function ofRoot(link: Link, bytes: Uint8Array): Reference[] {
  const root = decodeRoot(bytes, link)
  const found: Reference[] = [
    { link: root.public, role: 'node', name: 'public' },
    { link: root.exchange, role: 'node', name: 'exchange' },
    { link: root.forest, role: 'forest', name: 'private' },
  ]
  if (root.privateLog) found.push({ link: root.privateLog, role: 'log', name: 'private' })
  if (root.loggedForest)
    found.push({ link: root.loggedForest, role: 'forest', name: 'private', history: true })
  if (root.pretty) found.push({ link: root.pretty, role: 'pretty' })
  return [...found, ...current('extra', root.extraLinks)]
}

function ofNode(link: Link, bytes: Uint8Array): Reference[] {
  const { entries, content, previous, mergeHistory = [], conflicts } = decodePublicBlock(bytes, link)
  return [
    ...ofLevel(entries),
    ...current('content', content ? [content] : []),
    ...earlier('node', [...previous, ...mergeHistory, ...conflicts]),
  ]
}

function ofLevel(level: StoredLevel<Link>): Reference[] {
  if (!isFork(level)) return Array.from(level, ([name, link]) => ({ link, role: 'node', name }))
  return level.flatMap((shard, slot) => (shard ? [{ link: shard.id as Link, role: 'shard', slot }] : []))
}

/** In UnixFS only a directory names its links, so a link without a name leads into a file. */
function ofDagPb(role: Role, link: Link, bytes: Uint8Array): Reference[] {
  return decoding(link, 'a UnixFS node', () =>
    decodeDagPb(bytes).links.map(({ link: child, name }) => {
      const isContent = role === 'pretty' && (!name || codecOf(child) === RAW)
      return { link: child, role: isContent ? 'content' : role }
    }),
  )
}

function current(role: Role, links: readonly Link[]): Reference[] {
  return links.map((link) => ({ link, role }))
}

function earlier(role: Role, links: Link[]): Reference[] {
  return Array.from(new Set(links), (link) => ({ link, role, history: true }))
}
