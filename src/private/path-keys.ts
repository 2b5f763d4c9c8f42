/**
 * The keys that one path has had. A ratchet runs only forward, so a node's earlier keys have to come from the earlier
 * versions of its directory, and theirs from the directory above, up to the access key. What can be found is fixed by
 * the revisions that the top was given. It is looked for lazily, and no answer depends on what was asked before.
 */
import { Replay } from '../blocks/replay.ts'
import { breathe } from '../blocks/task.ts'
import type { Entries } from '../tree/entries.ts'
import { type Header, trackOf } from './keys/header.ts'
import { advance, distance, type Ratchet } from './keys/ratchet.ts'

/** What is needed of a revision. */
export interface Keyed<Self extends Keyed<Self>> {
  readonly id: string
  readonly home: string | undefined
  header(): Promise<Header>
  load(): Promise<{ entries: Entries<Self>; memo: { origin?: Ratchet } | undefined }>
  /** Its parents, apart from those that were at another path. */
  parentsHere(): Promise<readonly Self[]>
  at(path: PathKeys<Self>): Self
}

/** One path as seen from another: so many directories up, and then down these names. */
export interface RelativePath {
  readonly up: number
  readonly names: readonly string[]
}

interface Sources<Revision extends Keyed<Revision>> {
  readonly names: readonly string[]
  /** Newer revisions than its directory lists. */
  readonly given: readonly Revision[]
  /** Where its oldest keys come from: the directory above, or at the top the revision that the access key names. */
  readonly directory?: PathKeys<Revision>
  readonly first?: Revision
  /** Whether its `revisions` start from the given ones only. */
  readonly isGivenOnly?: boolean
}

export class PathKeys<Revision extends Keyed<Revision>> {
  /** The revisions that it was given, and those that any version of its directory has under its name. */
  readonly entries = new Replay(() => this.#findEntries())
  /** Those, and their ancestors at this path. Newer ones tend to come first. */
  readonly revisions = new Replay(() => this.#findRevisions())
  readonly #sources: Sources<Revision>
  readonly #children = new Map<string, PathKeys<Revision>>()
  /** By track: the earliest state in the entries that `#learning` has gone through. */
  readonly #earliest = new Map<string, Ratchet>()
  readonly #learning = new Replay(() => this.#learn())

  private constructor(sources: Sources<Revision>) {
    this.#sources = sources
  }

  /** The path of an access key's own node. A tree that is being created has no first revision yet. */
  static top<Revision extends Keyed<Revision>>(first?: Revision): PathKeys<Revision> {
    return new PathKeys({ names: [], given: [], first })
  }

  /** From the access key's node down. */
  get names(): readonly string[] {
    return this.#sources.names
  }

  child(name: string): PathKeys<Revision> {
    if (!this.#children.has(name))
      this.#children.set(name, new PathKeys({ names: [...this.names, name], given: [], directory: this }))
    return this.#children.get(name)!
  }

  /** Nothing if that is above the access key's node. */
  above(levels: number): PathKeys<Revision> | undefined {
    return levels === 0 ? this : this.#sources.directory?.above(levels - 1)
  }

  follow({ up, names }: RelativePath): PathKeys<Revision> | undefined {
    return names.reduce((path, name) => path?.child(name), this.above(up))
  }

  /** The same path, where these revisions are known as well. */
  including(revisions: readonly Revision[]): PathKeys<Revision> {
    return new PathKeys({ ...this.#sources, given: [...revisions, ...this.#sources.given] })
  }

  /** The same path, where nothing newer than these revisions is known. */
  upTo(revisions: readonly Revision[]): PathKeys<Revision> {
    return new PathKeys({ ...this.#sources, given: revisions, isGivenOnly: true })
  }

  /** The state of a revision's ratchet so many steps earlier, if it can be had. `origin` is a memo's shortcut. */
  async stateBefore(header: Header, steps: number, origin?: Ratchet): Promise<Ratchet | undefined> {
    const track = trackOf(header)
    let tried = origin
    let state = stepBack(header.ratchet, steps, origin)
    for (let index = this.#learning.length, hasMore = true; !state; index++) {
      const earliest = this.#earliest.get(track)
      if (earliest !== tried) state = stepBack(header.ratchet, steps, (tried = earliest))
      if (!hasMore) break
      if (!state) hasMore = await this.#learning.has(index)
    }
    return state
  }

  async *#findEntries(): AsyncGenerator<Revision> {
    const seen = new Set<string>()
    const { given, first, directory } = this.#sources
    for (const revision of first ? [...given, first] : given)
      if (isNew(revision, seen)) yield revision.at(this)
    for await (const version of directory?.revisions ?? []) {
      const entry = await (await version.load()).entries.get(this.names.at(-1)!)
      if (entry && isNew(entry, seen)) yield entry.at(this)
      await breathe()
    }
  }

  async *#findRevisions(): AsyncGenerator<Revision> {
    const seen = new Set<string>()
    const { given, isGivenOnly } = this.#sources
    const entries = isGivenOnly
      ? given.map((revision) => revision.at(this)).values()
      : this.entries[Symbol.asyncIterator]()
    const unexpanded: Revision[] = []
    // The entries and the ancestors take turns, as either may be many.
    for (let isDone = false; !isDone || unexpanded.length > 0;) {
      const ancestors = (await unexpanded.shift()?.parentsHere()) ?? []
      const next = await entries.next()
      isDone = next.done === true
      for (const revision of next.done ? ancestors : [next.value, ...ancestors]) {
        if (!isNew(revision, seen)) continue
        unexpanded.push(revision)
        yield revision
      }
      await breathe()
    }
  }

  async *#learn(): AsyncGenerator<void> {
    for await (const entry of this.entries) {
      const header = await entry.header()
      const track = trackOf(header)
      for (const state of [header.ratchet, (await entry.load()).memo?.origin]) {
        const known = this.#earliest.get(track)
        if (state && (!known || distance(state, known))) this.#earliest.set(track, state)
      }
      yield
    }
  }
}

function stepBack(state: Ratchet, steps: number, earlier: Ratchet | undefined): Ratchet | undefined {
  const gap = earlier && distance(earlier, state)
  return gap !== undefined && gap >= steps ? advance(earlier!, gap - steps) : undefined
}

function isNew({ id }: { id: string }, seen: Set<string>): boolean {
  return seen.size < seen.add(id).size
}
