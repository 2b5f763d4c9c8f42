/** What sync keeps in a store's state: a record of each remote, and whether contents were left there. */
import type { CID } from 'multiformats/cid'
import { storeError } from '../../blocks/blocks.ts'
import { equalBytes } from '../../blocks/bytes.ts'
import { encodeCbor } from '../../blocks/cbor.ts'
import { decodeValue } from '../../blocks/dag-cbor.ts'
import { type Link, toCid } from '../../blocks/link.ts'
import type { Blockstore, State } from '../../blocks/store.ts'
import { link, list, maybe, record } from '../protocol/message-schema.ts'

/** What a replica knows of a remote. These are hints that save work: nothing is taken as proof. */
export interface RemoteRecord {
  /** Its heads, as far as they were fetched or pushed. */
  heads: Link[]
  /** Heads before those. A concurrent push grew from one of them. */
  earlier: Link[]
  /** Heads of a first fetch that broke off, from which to find what arrived. */
  unfinished: Link[]
  /** The last local root of which the remote held everything. */
  synced: Link | undefined
}

export const BLANK: RemoteRecord = { heads: [], earlier: [], unfinished: [], synced: undefined }

const LAZY_KEY = 'sync/1/content-at-remote'
const codec = record<RemoteRecord>({
  heads: list(link),
  earlier: list(link),
  unfinished: list(link),
  synced: maybe(link),
})
const transientStates = new WeakMap<Blockstore, State>()

/** For a store that keeps no state: lasts as long as its object does. */
export function transientState(blockstore: Blockstore): State {
  const values = new Map<string, Uint8Array | undefined>()
  const state = transientStates.get(blockstore) ?? {
    get: (key) => values.get(key),
    set: (key, value) => void values.set(key, value),
  }
  transientStates.set(blockstore, state)
  return state
}

export async function recall(state: State, remote: string): Promise<RemoteRecord> {
  const bytes = await stored(() => state.get(keyOf(remote)))
  try {
    return bytes ? codec.read(decodeValue(bytes), 'the record') : BLANK
  } catch {
    // The next sync learns it all again.
    return BLANK
  }
}

export async function remember(state: State, remote: string, known: RemoteRecord): Promise<void> {
  const bytes = encodeCbor(codec.write(known))
  const before = await stored(() => state.get(keyOf(remote)))
  if (!before || !equalBytes(before, bytes)) await stored(() => state.set(keyOf(remote), bytes))
}

/** The roots that the next sync with these remotes starts from. Blocks under them may be missing. */
export async function rememberedRoots(state: State, remotes: readonly string[]): Promise<CID[]> {
  const records = await Promise.all(remotes.map((remote) => recall(state, remote)))
  return [...new Set(records.flatMap(({ heads }) => heads))].map(toCid)
}

/** Whether the store may lack public contents, because a replica left them at a remote. */
export async function leavesContentAtRemote(state: State): Promise<boolean> {
  return (await stored(() => state.get(LAZY_KEY))) !== undefined
}

export async function noteContentAtRemote(state: State, partial: boolean): Promise<void> {
  await stored(() => state.set(LAZY_KEY, partial ? Uint8Array.of(1) : undefined))
}

function keyOf(remote: string): string {
  return `sync/1/remote/${remote}`
}

async function stored<T>(call: () => T | PromiseLike<T>): Promise<T> {
  try {
    return await call()
  } catch (error) {
    throw storeError(error)
  }
}
