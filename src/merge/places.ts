/** Step 4 of the merge, first half: joins the heads' slots into items, and gives each item one place. */
import { byId } from '../history/graph.ts'
import type { Rivals } from './rivals.ts'
import type { Slot } from './slot.ts'
import { keepsPlace } from './standing.ts'

/** One file or directory, through all its moves. */
export interface Item {
  /** At most one of each head, the lowest head's first. */
  readonly slots: readonly Slot[]
  /** Those that a move brought to where they are, and that nobody moved on from there. */
  readonly moves: readonly Slot[]
  /** The slot whose parent and name the item gets. */
  place: Slot
}

export class Places {
  readonly top: Item
  readonly #rivals: Rivals
  readonly #items = new Map<Slot, Item>()
  readonly #yielded = new Set<Item>()

  private constructor(rivals: Rivals) {
    this.#rivals = rivals
    this.top = { slots: rivals.heads, place: rivals.heads.at(-1)!, moves: [] }
    for (const head of rivals.heads) this.#items.set(head, this.top)
  }

  static async of(rivals: Rivals): Promise<Places> {
    const places = new Places(rivals)
    const exposed = new Set(rivals.heads.flatMap((head) => head.exposedBelow()))
    // Wherever an item ends up, the directories that it leaves and enters have to be opened.
    for (const slot of exposed) {
      slot.expose()
      await places.itemOf(slot)
      exposed.add(slot.parent ?? slot)
      for (const { now } of await rivals.look(slot)) exposed.add(now ?? slot)
    }
    const moved = [...new Set(places.#items.values())].filter(({ moves }) => moves.length > 0)
    while (moved.some((item) => places.#breakCycleAbove(item)));
    return places
  }

  itemOf(slot: Slot): Item | Promise<Item> {
    return this.#items.get(slot) ?? this.#joinAround(slot)
  }

  /** Bases can disagree on which slots are one item. Descent then counts before replacement. */
  async #joinAround(start: Slot): Promise<Item> {
    const groups = new Map([[start, [start]]])
    const [descents, replacements]: [Slot, Slot][][] = [[], []]
    for (const slot of groups.keys()) {
      for (const { now, weReplaced, theyReplaced } of await this.#rivals.look(slot)) {
        if (!now || this.#items.has(now)) continue
        if (!groups.has(now)) groups.set(now, [now])
        ;(weReplaced || theyReplaced ? replacements : descents).push([slot, now])
      }
    }
    for (const [a, b] of [...descents, ...replacements]) {
      const [first, second] = [groups.get(a)!, groups.get(b)!]
      if (first === second || first.some(({ top }) => second.some((other) => other.top === top))) continue
      for (const slot of second) groups.set(slot, first)
      first.push(...second)
    }
    for (const slots of new Set(groups.values())) {
      const item = this.#placed(slots.sort((a, b) => byId(a.top.ref, b.top.ref)))
      for (const slot of slots) this.#items.set(slot, item)
    }
    return this.#items.get(start)!
  }

  /** Of the places that stand, the highest head's wins, unless one is pinned. */
  #placed(slots: readonly Slot[]): Item {
    const standing = slots.filter((slot) => keepsPlace(slot, slots))
    const moves = standing.filter(({ views }) => views.some(({ weMoved }) => weMoved))
    const pinned = slots.filter((slot) => this.#rivals.guarded.isPinned(slot))
    const place =
      pinned.findLast((slot) => standing.includes(slot)) ?? pinned.at(-1) ?? standing.at(-1) ?? slots.at(-1)!
    return { slots, moves, place }
  }

  #breakCycleAbove(start: Item): boolean {
    const trail: Item[] = []
    let item = start
    for (; !trail.includes(item); item = this.#items.get(item.place.parent!)!) {
      if (item === this.top) return false
      trail.push(item)
    }
    this.#break(trail.slice(trail.indexOf(item)))
    return true
  }

  /**
   * Places that are each the highest head's cannot form a cycle, so one member goes back to that.
   * Before a pinned one has to, each other move is taken back once.
   */
  #break(cycle: readonly Item[]): void {
    const isPinned = ({ place }: Item): boolean => this.#rivals.guarded.isPinned(place)
    const mayGoBack = (item: Item): boolean =>
      item.moves.includes(item.place) && item.slots.length > 1 && !isPinned(item) && !this.#yielded.has(item)
    const spare = cycle.some(isPinned) ? cycle.find(mayGoBack) : undefined
    const yielding = spare ?? cycle.find(({ place, slots }) => place !== slots.at(-1))!
    yielding.place = yielding.slots.findLast((slot) => slot !== yielding.place)!
    this.#yielded.add(yielding)
  }
}
