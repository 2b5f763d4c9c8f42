/** The shards of a wide public directory: their wire format, and opening them. */
import type { Blocks } from '../blocks/blocks.ts'
import { asCount, asLink, asList, asMap, decodeCbor, decoding, encodeCbor } from '../blocks/cbor.ts'
import { CborLink } from '../blocks/dag-cbor.ts'
import { DAG_CBOR, type Link } from '../blocks/link.ts'
import { checkStoredName } from '../tree/names.ts'
import {
  checkFork,
  checkShard,
  type Fork,
  type Identified,
  isFork,
  type Level,
  type Route,
  routeBelow,
  type Shard,
  type ShardLink,
  sizeOf,
  type StoredLevel,
} from '../tree/shards.ts'

const SHARD = 'wnfs/pub/shard'
const WHAT = 'a shard of a public directory'

/** For use inside `decodeCbor`, on the fields of a directory or a shard. */
export function readLevel<Entry>(
  fields: Map<string, unknown>,
  toEntry: (link: Link) => Entry,
): StoredLevel<Entry> {
  if (fields.has('shards')) {
    const fork = asList(fields.get('shards'), 'shards').map(readShardLink)
    checkFork(fork)
    return fork
  }
  const entries = asMap(fields.get('userland'), 'userland')
  for (const [name, value] of entries) {
    checkStoredName(name)
    entries.set(name, toEntry(asLink(value, 'each entry')))
  }
  return entries as Map<string, Entry>
}

function readShardLink(value: unknown): ShardLink | undefined {
  if (value === null) return undefined
  const [cid, size] = asList(value, 'each shard')
  return { id: asLink(cid, 'its CID'), size: asCount(size, 'its size') }
}

export function forkValue(fork: readonly (ShardLink | undefined)[]): unknown[] {
  return fork.map((shard) => (shard ? [new CborLink(shard.id as Link), shard.size] : null))
}

export function decodeShard(bytes: Uint8Array, link: Link): StoredLevel<Link> {
  return decodeCbor(bytes, link, WHAT, (value) =>
    readLevel(asMap(asMap(value, 'the block').get(SHARD), SHARD), (entry) => entry),
  )
}

class PublicShard<Ref extends Identified> implements Shard<Ref> {
  readonly id: Link
  readonly size: number
  readonly #source: ShardSource<Ref>
  readonly #route: Route
  #level: Level<Ref> | undefined

  constructor(source: ShardSource<Ref>, { id, size }: ShardLink, route: Route) {
    this.#source = source
    this.id = id as Link
    this.size = size
    this.#route = route
  }

  async open(): Promise<Level<Ref>> {
    if (this.#level) return this.#level
    const source = this.#source
    const stored = await source.blocks.load(this.id, decodeShard)
    decoding(this.id, WHAT, () => checkShard(stored, this.size, this.#route))
    return (this.#level ??= isFork(stored)
      ? forkOf(source, stored, this.#route)
      : new Map(Array.from(stored, ([name, link]) => [name, source.ref(link)])))
  }
}

export interface ShardSource<Ref> {
  readonly blocks: Blocks
  ref(link: Link): Ref
}

export function forkOf<Ref extends Identified>(
  source: ShardSource<Ref>,
  links: readonly (ShardLink | undefined)[],
  route: Route = '',
): Fork<Ref> {
  return links.map((link, slot) => link && new PublicShard(source, link, routeBelow(route, slot)))
}

export function stageShard(blocks: Blocks, level: StoredLevel<Identified>): ShardLink {
  const fields = isFork(level)
    ? { shards: forkValue(level) }
    : { userland: new Map(Array.from(level, ([name, { id }]) => [name, new CborLink(id as Link)])) }
  return { id: blocks.stage(DAG_CBOR, encodeCbor({ [SHARD]: fields })), size: sizeOf(level) }
}
