/** The wire format of what a private directory or one of its shards holds: entries, or shards. */
import { asBytes, asCount, asLink, asList, asMap, decodeCbor, encodeCbor, optional } from '../blocks/cbor.ts'
import { CborLink } from '../blocks/dag-cbor.ts'
import type { Link } from '../blocks/link.ts'
import { checkStoredName } from '../tree/names.ts'
import { checkFork, isFork } from '../tree/shards.ts'

const SHARD = 'wnfs/priv/shard'
export const SHARD_TEXT = 'a shard of a private directory'

/** A holder could otherwise set a count that the owner cannot raise. */
const MOST_ROTATIONS = 2 ** 40

export interface SnapshotRef {
  readonly id: Link
  readonly snapshotKey: Uint8Array
}

export interface WrappedRef extends SnapshotRef {
  /** Its temporal key, wrapped with that of the block that lists it. */
  readonly wrappedKey: Uint8Array
}

export interface EntryRef extends WrappedRef {
  readonly label: Uint8Array
  /** Kept by the parent, where no holder of the child's key can raise it. */
  readonly rotations: number
}

export interface ShardRef extends SnapshotRef {
  /** The entries at and below it. */
  readonly size: number
}

export type WrappedLevel = ReadonlyMap<string, EntryRef> | readonly ((ShardRef & WrappedRef) | undefined)[]

export function decodeShard(plain: Uint8Array, link: Link): WrappedLevel {
  return decodeCbor(plain, link, SHARD_TEXT, (value) =>
    readLevel(asMap(asMap(value, 'the block').get(SHARD), SHARD)),
  )
}

export function encodeShard(level: WrappedLevel): Uint8Array {
  return encodeCbor({ [SHARD]: levelFields(level) })
}

export function readLevel(fields: Map<string, unknown>): WrappedLevel {
  if (!fields.has('shards')) return readEntries(fields)
  const fork = asList(fields.get('shards'), 'shards').map(readShardRef)
  checkFork(fork)
  return fork
}

export function readSnapshotRef(value: unknown): SnapshotRef {
  const ref = asMap(value, 'each reference')
  return {
    id: asLink(ref.get('contentCid'), 'contentCid'),
    snapshotKey: asBytes(ref.get('snapshotKey'), 'snapshotKey', 32),
  }
}

function readEntries(fields: Map<string, unknown>): Map<string, EntryRef> {
  const rotations = optional(fields.get('rotations'), 'rotations', asMap)
  const entries = new Map<string, EntryRef>()
  for (const [name, value] of asMap(fields.get('entries'), 'entries')) {
    checkStoredName(name)
    const ref = asMap(value, 'each entry')
    const { id, snapshotKey } = readSnapshotRef(ref)
    entries.set(name, {
      id,
      snapshotKey,
      label: asBytes(ref.get('label'), 'label', 32),
      wrappedKey: asBytes(ref.get('temporalKey'), 'temporalKey', 40),
      rotations: Math.min(optional(rotations?.get(name), 'rotations', asCount) ?? 0, MOST_ROTATIONS),
    })
  }
  return entries
}

function readShardRef(value: unknown): (ShardRef & WrappedRef) | undefined {
  if (value === null) return undefined
  const [cid, size, snapshotKey, wrappedKey] = asList(value, 'each shard')
  return {
    id: asLink(cid, 'its CID'),
    size: asCount(size, 'its size'),
    snapshotKey: asBytes(snapshotKey, 'its snapshot key', 32),
    wrappedKey: asBytes(wrappedKey, 'its temporal key', 40),
  }
}

export function levelFields(level: WrappedLevel): object {
  if (isFork(level))
    return {
      shards: level.map((ref) =>
        ref ? [new CborLink(ref.id), ref.size, ref.snapshotKey, ref.wrappedKey] : null,
      ),
    }
  const entries = new Map<string, object>()
  const rotations = new Map<string, number>()
  for (const [name, ref] of level) {
    entries.set(name, {
      label: ref.label,
      contentCid: new CborLink(ref.id),
      snapshotKey: ref.snapshotKey,
      temporalKey: ref.wrappedKey,
    })
    if (ref.rotations > 0) rotations.set(name, ref.rotations)
  }
  return rotations.size > 0 ? { entries, rotations } : { entries }
}
