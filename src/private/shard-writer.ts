/** Stores the entries of one revision of a directory: in its own block, or in shards. */
import type { Blocks } from '../blocks/blocks.ts'
import { RAW } from '../blocks/link.ts'
import { breathe } from '../blocks/task.ts'
import { randomBytes, seal, wrapper } from '../crypto/index.ts'
import { type Entries, listAll, WideEntries } from '../tree/entries.ts'
import type { NodeRef } from '../tree/node.ts'
import { isFork, type StoredLevel, reshard, sizeOf } from '../tree/shards.ts'
import { encodeShard, type EntryRef, type ShardRef, type WrappedLevel, type WrappedRef } from './entries.ts'
import { type ForestPair, pairOfPart } from './forest/forest.ts'
import { snapshotKey } from './keys/ratchet.ts'
import type { Revision } from './revision.ts'
import { PrivateShard } from './shard.ts'

export interface DirectoryWrite {
  readonly blocks: Blocks
  readonly isCompact: boolean
  readonly track: string
  /** What the forest has to take in. */
  readonly pairs: ForestPair[]
  /** Gives the revision to list for an entry. */
  record(name: string, entry: NodeRef): Revision | Promise<Revision>
}

export interface Listed {
  readonly level: WrappedLevel
  /** Spares unwrapping what was just wrapped. */
  readonly childKeys: Map<WrappedRef, Uint8Array>
}

type KeyedShard = ShardRef & { readonly temporalKey: Uint8Array }

/** What the directory's own block holds. `key` is its temporal key. */
export async function writeEntries(
  write: DirectoryWrite,
  entries: Entries<NodeRef>,
  key: Uint8Array,
): Promise<Listed> {
  if (!write.isCompact) return list(write, await listAll(entries), key)
  const store = (level: StoredLevel<NodeRef>): Promise<KeyedShard> => writeShard(write, level)
  // Whoever had a key to the directory on another track has the keys to its shards.
  const top =
    entries instanceof WideEntries && isOnTrack(entries, write.track)
      ? await reshard(entries.fork, entries.changes, store)
      : await reshard(new Map(), await listAll(entries), store)
  return list(write, top, key)
}

export function isOnTrack({ fork }: WideEntries<NodeRef>, track: string): boolean {
  return fork.some((shard) => shard instanceof PrivateShard && shard.home === track)
}

async function writeShard(write: DirectoryWrite, level: StoredLevel<NodeRef>): Promise<KeyedShard> {
  const temporalKey = randomBytes(32)
  const key = snapshotKey(temporalKey)
  const id = write.blocks.stage(RAW, seal(key, encodeShard((await list(write, level, temporalKey)).level)))
  write.pairs.push(pairOfPart({ link: id, key }))
  return { id, size: sizeOf(level), snapshotKey: key, temporalKey }
}

async function list(write: DirectoryWrite, level: StoredLevel<NodeRef>, key: Uint8Array): Promise<Listed> {
  const childKeys = new Map<WrappedRef, Uint8Array>()
  const wrapKey = wrapper(key)
  const withKey = <Ref extends object>(ref: Ref, childKey: Uint8Array): Ref & { wrappedKey: Uint8Array } => {
    const wrapped = Object.assign(ref, { wrappedKey: wrapKey(childKey) })
    childKeys.set(wrapped as Ref & WrappedRef, childKey)
    return wrapped
  }
  if (isFork(level)) {
    const shards = level as readonly (KeyedShard | undefined)[]
    const refs = shards.map(
      (shard) =>
        shard &&
        withKey({ id: shard.id, size: shard.size, snapshotKey: shard.snapshotKey }, shard.temporalKey),
    )
    return { level: refs, childKeys }
  }
  const refs = new Map<string, EntryRef>()
  for (const [name, entry] of level) {
    const recording = write.record(name, entry)
    const child = recording instanceof Promise ? await recording : recording
    const label = child.knownLabel ?? (await child.label())
    refs.set(
      name,
      withKey(
        { id: child.id, snapshotKey: child.snapshotKey, rotations: child.rotations, label },
        child.temporalKey,
      ),
    )
    if (refs.size % 256 === 0) await breathe()
  }
  return { level: refs, childKeys }
}
