/** In private a place decides who can read, so what a head moved and edited must not go to a rival's place. */
import type { Matching, Rivalry } from './matching.ts'
import type { Slot } from './slot.ts'
import { isEdited } from './standing.ts'

export class GuardedMoves {
  readonly #pinned = new Set<Slot>()
  readonly #keptApart: Slot[] = []

  /** Whether the slot's place has to win. */
  isPinned(slot: Slot): boolean {
    return this.#pinned.has(slot)
  }

  /** Whether the slot is in one of two rival places that both stay, because both sides edited. */
  isKeptApart(slot: Slot): boolean {
    return this.#keptApart.some((moved) => slot.isWithin(moved))
  }

  /** Looks at each of our moves. The rival's get their turn in a call of their own. */
  async guard({ ours, theirs }: Rivalry): Promise<void> {
    for (const [slot, before] of ours.moves()) {
      if (slot === (await ours.counterparts(before)).occupant) continue
      const weEdited = await isEdited(slot, before)
      if (weEdited) this.#pinned.add(slot)
      const { partner: now, occupant } = await theirs.counterparts(before)
      if (!now || now.path === slot.path) continue
      const isContested = now !== occupant || (await leavesTheirMove(slot, before, ours, theirs))
      if (!isContested || !(await isEdited(now, before))) continue
      this.#pinned.add(now)
      if (!weEdited) continue
      ours.separate(slot, before)
      this.#keptApart.push(slot, now)
    }
  }
}

/** Whether we took the slot out of a directory that the rival moved. */
async function leavesTheirMove(slot: Slot, before: Slot, ours: Matching, theirs: Matching): Promise<boolean> {
  for (const [to, from] of theirs.moves()) {
    if (!before.isWithin(from) || to === (await theirs.counterparts(from)).occupant) continue
    const { partner } = await ours.counterparts(from)
    if (!partner || !slot.isWithin(partner)) return true
  }
  return false
}
