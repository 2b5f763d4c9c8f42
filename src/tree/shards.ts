/**
 * A wide directory is stored as a trie of small blocks, its *shards*. The hash of a name spells the way to its entry,
 * and the shape follows from the names alone, so that two versions differ only along the ways to what changed.
 */
import { utf8 } from '../blocks/bytes.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'
import { sha256 } from '../crypto/index.ts'
import { LEAF_ENTRIES } from './leaf-size.ts'

const FORK_SLOTS = 16

export interface Identified {
  readonly id: string
}

export interface ShardLink extends Identified {
  /** The entries at and below it. */
  readonly size: number
}

export interface Shard<Ref> extends ShardLink {
  open(): Promise<Level<Ref>>
}

export type Fork<Ref> = readonly (Shard<Ref> | undefined)[]
/** What a directory or a shard holds: its entries, or the shards that they are spread over. */
export type Level<Ref> = ReadonlyMap<string, Ref> | Fork<Ref>

/** The slots from a directory down, one character each. */
export type Route = string

export function isFork<Slot>(
  level: ReadonlyMap<string, unknown> | readonly Slot[],
): level is readonly Slot[] {
  return Array.isArray(level)
}

export function sizeOf(level: StoredLevel<unknown>): number {
  return isFork(level) ? level.reduce((total, shard) => total + (shard?.size ?? 0), 0) : level.size
}

export function slotAt(hash: Uint8Array, depth: number): number {
  return depth % 2 === 0 ? hash[depth >> 1] >> 4 : hash[depth >> 1] & 15
}

export function hashOfName(name: string): Uint8Array {
  return sha256(utf8(name))
}

export function routeBelow(route: Route, slot: number): Route {
  return route + String.fromCharCode(slot)
}

/** For decoders. */
export function checkFork(fork: readonly (ShardLink | undefined)[]): void {
  if (fork.length !== FORK_SLOTS) throw new TypeError(`it should have ${FORK_SLOTS} places for shards`)
  if (sizeOf(fork) <= LEAF_ENTRIES || fork.some((shard) => shard?.size === 0))
    throw new TypeError('it has too few entries for its shards')
  if (sizeOf(fork) > LIMITS.treeEntries) throw limitError('the number of its entries', LIMITS.treeEntries)
}

/** For decoders. A shard fits only one place, so a few blocks cannot pose as a huge directory. */
export function checkShard(level: StoredLevel<unknown>, size: number, route: Route): void {
  if (sizeOf(level) !== size) throw new TypeError(`it should hold ${size} entries`)
  if (route.length >= 64 || (!isFork(level) && size > LEAF_ENTRIES))
    throw new TypeError('it is too large or deep')
  for (const name of isFork(level) ? [] : level.keys()) {
    const hash = hashOfName(name)
    for (let depth = 0; depth < route.length; depth++)
      if (slotAt(hash, depth) !== route.charCodeAt(depth))
        throw new TypeError('it has an entry of another shard')
  }
}

/** Adds all entries at and below a level to `found`. */
export async function gather<Ref>(top: Level<Ref>, found: Map<string, Ref>): Promise<Map<string, Ref>> {
  for (let levels = [top]; levels.length > 0;) {
    for (const level of levels) if (!isFork(level)) level.forEach((entry, name) => found.set(name, entry))
    levels = await openAll(levels.flatMap((level) => (isFork(level) ? level.filter(Boolean) : [])))
  }
  return found
}

/** Together, for stores that answer several requests as fast as one. */
export function openAll<Ref>(shards: Fork<Ref>): Promise<Level<Ref>[]> {
  return Promise.all(shards.map(async (shard) => shard?.open() ?? new Map<string, Ref>()))
}

/** A level as its block has it. */
export type StoredLevel<Ref> = ReadonlyMap<string, Ref> | readonly (ShardLink | undefined)[]

export type StoreShard<Ref> = (level: StoredLevel<Ref>) => Promise<ShardLink>

interface Change<Ref> {
  readonly name: string
  readonly hash: Uint8Array
  readonly entry: Ref | undefined
}

/** What a directory holds once these entries are set or removed. Only the shards that this changes are stored. */
export function reshard<Ref>(
  top: Level<Ref>,
  changes: ReadonlyMap<string, Ref | undefined>,
  store: StoreShard<Ref>,
): Promise<StoredLevel<Ref>> {
  return changed(top, hashed(changes), 0, store)
}

function hashed<Ref>(entries: ReadonlyMap<string, Ref | undefined>): Change<Ref>[] {
  return Array.from(entries, ([name, entry]) => ({ name, hash: hashOfName(name), entry }))
}

async function changed<Ref>(
  level: Level<Ref>,
  changes: readonly Change<Ref>[],
  depth: number,
  store: StoreShard<Ref>,
): Promise<StoredLevel<Ref>> {
  if (isFork(level)) return changedFork(level, changes, depth, store)
  if (level.size <= LEAF_ENTRIES && changes.every(({ name, entry }) => level.get(name) === entry))
    return level
  const kept = new Map(level)
  for (const { name } of changes) kept.delete(name)
  const added = changes.filter(({ entry }) => entry)
  if (kept.size + added.length > LEAF_ENTRIES)
    return changedFork(
      Array.from<undefined>({ length: FORK_SLOTS }),
      hashed(kept).concat(added),
      depth,
      store,
    )
  for (const { name, entry } of added) kept.set(name, entry!)
  return kept
}

async function changedFork<Ref>(
  fork: Fork<Ref>,
  changes: readonly Change<Ref>[],
  depth: number,
  store: StoreShard<Ref>,
): Promise<StoredLevel<Ref>> {
  const bySlot = fork.map((): Change<Ref>[] => [])
  for (const change of changes) bySlot[slotAt(change.hash, depth)].push(change)
  const rest = [...fork]
  const renewed = new Map<number, StoredLevel<Ref>>()
  for (const [slot, here] of bySlot.entries()) {
    if (here.length === 0) continue
    const [before] = await openAll([fork[slot]])
    const after = await changed(before, here, depth + 1, store)
    if (after === before) continue
    renewed.set(slot, after)
    rest[slot] = undefined
  }
  if (renewed.size === 0) return fork
  if ([...renewed.values()].reduce((total, level) => total + sizeOf(level), sizeOf(rest)) <= LEAF_ENTRIES) {
    // So few entries were in no fork.
    const joined = await gather(rest, new Map<string, Ref>())
    for (const level of renewed.values()) await gather(level as Level<Ref>, joined)
    return joined
  }
  const links: (ShardLink | undefined)[] = rest
  for (const [slot, level] of renewed) if (sizeOf(level) > 0) links[slot] = await store(level)
  return links
}
