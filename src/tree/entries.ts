/** A directory's entries, whether they are in one map or in shards that are opened only as they are needed. */
import {
  type Fork,
  gather,
  hashOfName,
  type Identified,
  isFork,
  type Level,
  openAll,
  sizeOf,
  slotAt,
} from './shards.ts'

/** Both kinds have `size` and `get`, whose answer has to be awaited. The functions here do the rest. */
export type Entries<Ref> = ReadonlyMap<string, Ref> | WideEntries<Ref>
export type EditableEntries<Ref> = Map<string, Ref> | WideEntries<Ref>

export class WideEntries<Ref> {
  readonly fork: Fork<Ref>
  /** What a draft has set or removed. */
  readonly changes: Map<string, Ref | undefined>

  constructor(fork: Fork<Ref>, changes?: ReadonlyMap<string, Ref | undefined>) {
    this.fork = fork
    this.changes = new Map(changes)
  }

  /** As stored, and so only roughly right in a draft. */
  get size(): number {
    return sizeOf(this.fork)
  }

  async get(name: string): Promise<Ref | undefined> {
    if (this.changes.has(name)) return this.changes.get(name)
    const hash = hashOfName(name)
    let level: Level<Ref> | undefined = this.fork
    for (let depth = 0; level && isFork(level); depth++) level = await level[slotAt(hash, depth)]?.open()
    return level?.get(name)
  }

  set(name: string, entry: Ref): void {
    this.changes.set(name, entry)
  }

  delete(name: string): void {
    this.changes.set(name, undefined)
  }
}

export function entriesOf<Ref>(top: Level<Ref>): Entries<Ref> {
  return isFork(top) ? new WideEntries(top) : top
}

export function editableCopy<Ref>(entries: Entries<Ref>): EditableEntries<Ref> {
  return entries instanceof WideEntries ? new WideEntries(entries.fork, entries.changes) : new Map(entries)
}

/** The entries that are in no shard. All drafts are among them. */
export function atHand<Ref>(entries: Entries<Ref>): ReadonlyMap<string, Ref | undefined> {
  return entries instanceof WideEntries ? entries.changes : entries
}

/** Opens every shard. */
export async function listAll<Ref>(entries: Entries<Ref>): Promise<ReadonlyMap<string, Ref>> {
  if (!(entries instanceof WideEntries)) return entries
  const all = await gather(entries.fork, new Map<string, Ref>())
  for (const [name, entry] of entries.changes) put(all, name, entry)
  return all
}

export async function isEmpty(entries: Entries<unknown>): Promise<boolean> {
  if (!(entries instanceof WideEntries)) return entries.size === 0
  return entries.size <= entries.changes.size && (await listAll(entries)).size === 0
}

/**
 * For comparing directories: the entries of each, without those in shards that all of them have. So a name that is in
 * none of the maps has the same entry everywhere, or none.
 */
export async function listUnshared<Ref>(
  directories: readonly Entries<Ref>[],
): Promise<ReadonlyMap<string, Ref>[]> {
  if (!directories.every((entries) => entries instanceof WideEntries))
    return Promise.all(directories.map(listAll))
  const lists = directories.map(() => new Map<string, Ref>())
  await gatherUnshared(
    directories.map(({ fork }) => fork),
    lists,
  )
  for (const name of new Set(directories.flatMap(({ changes }) => [...changes.keys()])))
    for (const [index, entries] of directories.entries()) put(lists[index], name, await entries.get(name))
  return lists
}

async function gatherUnshared<Ref>(
  levels: readonly Level<Ref>[],
  lists: readonly Map<string, Ref>[],
): Promise<void> {
  if (!levels.every((level) => isFork(level))) {
    for (const [index, level] of levels.entries()) await gather(level, lists[index])
    return
  }
  for (const slot of levels[0].keys()) {
    const shards = levels.map((fork) => fork[slot])
    if (shards.some((shard) => shard?.id !== shards[0]?.id))
      await gatherUnshared(await openAll(shards), lists)
  }
}

export async function sameEntries<Ref extends Identified>(
  a: Entries<Ref>,
  b: Entries<Ref>,
  isSame = (x: Ref, y: Ref): boolean => x.id === y.id,
): Promise<boolean> {
  const [ours, theirs] = await listUnshared([a, b])
  if (ours.size !== theirs.size) return false
  for (const [name, entry] of ours) {
    const other = theirs.get(name)
    if (!other || !isSame(entry, other)) return false
  }
  return true
}

function put<Ref>(list: Map<string, Ref>, name: string, entry: Ref | undefined): void {
  if (entry) list.set(name, entry)
  else list.delete(name)
}
