/**
 * A *side write* is a revision that a holder wrote at the top of its key, which the directory above does not list.
 * This brings them into the tree as drafts, so that the next write records them. It goes where the log's notes lead,
 * or else searches every node. Both ways give the same tree.
 */
import { withPath, type WnfsError } from '../blocks/errors.ts'
import { breathe } from '../blocks/task.ts'
import { distinct } from '../history/graph.ts'
import { type MergeRules, mergeTrees } from '../merge/merge.ts'
import { append } from '../merge/slot.ts'
import { sortNames } from '../tree/names.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'
import { TreeGuard } from '../tree/walk.ts'
import { TAG_BYTES, tagOf } from './keys/address.ts'
import { trackOf } from './keys/header.ts'
import type { PendingWrite } from './log/note.ts'
import { droppedConflicts, forgottenRotation, overwrittenByOthers, rotatedEntries } from './mending.ts'
import { Revision } from './revision.ts'
import { isBadData, isStoreDamage } from './soundness.ts'
import type { TipFinder } from './tips.ts'
import { type Tracks, tracksOf } from './tracks.ts'

/** The side writes at one path, and the node before and after them. */
export interface TakenIn {
  readonly path: string
  readonly tips: readonly Revision[]
  readonly before: NodeRef
  readonly after: NodeRef
}

interface Place {
  readonly path: string
  /** The pending writes at or below it, and how much of their addresses leads to it. */
  readonly pending: readonly PendingWrite[]
  readonly depth: number
  /** The tracks of its directory. */
  readonly above?: Tracks
  /** In a search: the entries that other software wrote over, and those that were ever rotated. */
  readonly overwritten?: readonly Revision[]
  readonly rotated?: readonly Revision[]
}

export class SideWrites {
  readonly takenIn: TakenIn[] = []
  /** False if damage to the store kept a search from finishing. */
  isComplete = true
  readonly #finder: TipFinder
  readonly #rules: MergeRules
  readonly #isSearching: boolean
  #guard!: TreeGuard

  constructor(finder: TipFinder, rules: MergeRules, isSearching: boolean) {
    this.#finder = finder
    this.#rules = rules
    this.#isSearching = isSearching
  }

  /** `pending` has the writes below the top, whose address is `depth` long. */
  async takeIn(
    top: NodeRef,
    path: string,
    pending: readonly PendingWrite[],
    depth: number,
  ): Promise<NodeRef> {
    if (!this.#isSearching && pending.length === 0) return top
    this.#guard = new TreeGuard([top], path)
    return this.#withAllBelow(top, { path, pending, depth })
  }

  async #visit(entry: NodeRef, place: Place): Promise<NodeRef> {
    this.#rules.task?.step(0, place.path)
    await breathe()
    let ref = entry
    try {
      for (const rotated of place.rotated ?? []) ref = await this.#withRotation(ref, rotated, place)
      ref = await this.#withSideWrites(ref, place)
      return await this.#withAllBelow(ref, place)
    } catch (error) {
      // What is wrong here shows when it is read, and must not keep the rest from opening.
      if (!isBadData(error) && !isStoreDamage(error)) throw withPath(error, place.path)
      this.#finder.setAside(withPath(error, place.path) as WnfsError, entry)
      this.isComplete &&= isBadData(error)
      return ref
    }
  }

  async #withRotation(ref: NodeRef, rotated: Revision, place: Place): Promise<NodeRef> {
    const forgotten = await forgottenRotation(rotated, ref, await this.#tracksOf(ref, place))
    return forgotten ? this.#merge([forgotten, ref], place.path) : ref
  }

  async #withSideWrites(before: NodeRef, place: Place): Promise<NodeRef> {
    const { path, pending, depth, overwritten = [] } = place
    const here = pending.filter(({ steps }) => steps.length === depth)
    if (!this.#isSearching && here.length === 0) return before
    const found: Revision[] = []
    for (const [track, { header, anchors }] of await this.#tracksOf(before, place)) {
      const listed = here.filter((write) => write.track === tagOf(header))
      found.push(...(await this.#finder.sideWrites(anchors, listed, this.#isSearching, path)))
      for (const entry of overwritten)
        if (trackOf(await entry.header()) === track) found.push(entry.placed(anchors[0].placement))
    }
    const tips = distinct(found).filter(({ id }) => id !== before.id)
    if (tips.length === 0) return before
    const after = await this.#merge(together(before, tips), path)
    if (after.id === before.id) return before
    this.takenIn.push({ path, tips, before, after })
    return after
  }

  async #withAllBelow(ref: NodeRef, place: Place): Promise<NodeRef> {
    const { section } = this.#finder
    const node = await ref.load()
    const overwritten = this.#isSearching ? await overwrittenByOthers(ref) : []
    const dropped = await droppedConflicts(ref, overwritten)
    const changed = new Map<string, NodeRef>()
    for (const [name, below] of await this.#placesIn(ref, node, place, overwritten)) {
      const entry = node.entries.get(name)!
      const current = await this.#visit(entry, below)
      if (current !== entry) changed.set(name, current)
    }
    if (changed.size + dropped.length === 0) return ref
    return section.derive(ref, node, (draft) => {
      draft.conflicts = distinct([...node.conflicts, ...dropped])
      for (const [name, entry] of changed) draft.setEntry(name, entry)
    })
  }

  /** The entries of a directory that have to be visited. */
  async #placesIn(
    ref: NodeRef,
    node: TreeNode,
    place: Place,
    older: readonly Revision[],
  ): Promise<Map<string, Place>> {
    const places = new Map<string, Place>()
    const depth = place.depth + TAG_BYTES
    const byTag = new Map<string, PendingWrite[]>()
    for (const write of place.pending)
      if (write.steps.length >= depth) append(byTag, write.steps.slice(place.depth, depth), write)
    if (node.entries.size === 0 || (!this.#isSearching && byTag.size === 0)) return places

    await this.#guard.enter(ref, node, place.path)
    const above = await this.#tracksOf(ref, place)
    const tracks = [...above.values()]
    const rotated =
      this.#isSearching && tracks.length > 0 ? await rotatedEntries(tracks[0].anchors[0], above) : undefined
    const earlier = await Promise.all(older.map((revision) => revision.load()))
    for (const name of sortNames(node.entries.keys())) {
      const pending =
        byTag.size > 0 ? tracks.flatMap(({ header }) => byTag.get(tagOf(header, name)) ?? []) : []
      if (!this.#isSearching && pending.length === 0) continue
      const overwritten = earlier.flatMap(({ entries }) => entries.get(name) ?? [])
      places.set(name, {
        path: `${place.path}/${name}`,
        pending,
        depth,
        above,
        overwritten,
        rotated: rotated?.get(name),
      })
    }
    return places
  }

  #tracksOf(ref: NodeRef, { above }: Place): Promise<Tracks> {
    return tracksOf(this.#finder.section.keyring, ref, above)
  }

  #merge(versions: readonly NodeRef[], path: string): Promise<NodeRef> {
    return mergeTrees(this.#finder.sectionBelowTop, versions, path, this.#rules, this.#finder.report)
  }
}

/** Each may hold keys to the past of another's entries. */
function together(entry: NodeRef, tips: readonly Revision[]): NodeRef[] {
  const path = tips[0].path.including(tips)
  return [entry instanceof Revision ? entry.at(path) : entry, ...tips.map((tip) => tip.at(path))]
}
