/** Step 4 of the merge, second half: lays the merged tree out, with all that each head offers at each path. */
import { withPath } from '../blocks/errors.ts'
import { append } from '../blocks/groups.ts'
import { distinct, hasId } from '../history/graph.ts'
import { editableCopy, type EditableEntries } from '../tree/entries.ts'
import type { NodeRef } from '../tree/node.ts'
import { type Loaded, loaded } from '../tree/origins.ts'
import type { Item, Places } from './places.ts'
import type { Rivals } from './rivals.ts'
import { allNames, childrenAt, differingNames, type Slot, type View } from './slot.ts'
import { droppersOf, isOutdated } from './standing.ts'

/** One version that a slot shows or lists. */
export interface Offer {
  readonly version: Loaded
  readonly slot: Slot
  readonly spot: Spot
  readonly droppers: readonly View[]
  stands: boolean
}

/** A path of the merged tree that no head's node can fill as it is. */
export class Spot {
  readonly path: string
  /** More than one if they are to be united. */
  readonly items: readonly Item[]
  readonly slots: readonly Slot[]
  readonly offers: Offer[] = []
  /** Entries that are taken whole, and those that are still to be built. */
  entries: EditableEntries<NodeRef> = new Map()
  readonly children = new Map<string, Spot>()
  /** Whether something here or below was moved or replaced, so that names alone would give another result. */
  isRearranged: boolean

  constructor(items: readonly Item[], path: string) {
    this.path = path
    this.items = items
    this.slots = items.flatMap((item) => item.slots)
    this.isRearranged = this.slots.some(({ views }) =>
      views?.some((view) => view.weReplaced || view.theyReplaced || view.successor),
    )
  }

  /** Those at and below this spot. */
  allOffers(found: Offer[] = []): Offer[] {
    found.push(...this.offers)
    for (const child of this.children.values()) child.allOffers(found)
    return found
  }
}

export async function plan(spot: Spot, rivals: Rivals, places: Places): Promise<Spot> {
  for (const slot of spot.slots) {
    await rivals.loadAround(slot)
    const versions = [...slot.versions]
    for (const listed of slot.node.conflicts)
      if (!hasId(versions, listed)) versions.push(await loaded(listed))
    for (const version of versions) {
      const droppers = droppersOf(version, slot)
      spot.offers.push({ version, slot, spot, droppers, stands: droppers.length === 0 })
    }
  }
  await rivals.open(spot.items[0].place)
  for (const [name, items] of await arrivalsIn(spot, places, rivals.heads.length)) {
    const child = new Spot(items, `${spot.path}/${name}`)
    const current = currentAmong(child.slots)
    try {
      if (!current || current.length > 1) spot.children.set(name, await plan(child, rivals, places))
      else if (current.length === 1) spot.entries.set(name, current[0])
    } catch (error) {
      throw withPath(error, child.path)
    }
  }
  return spot
}

/** The items whose place is in this directory, by name. Entries on which all heads agree are taken at once. */
async function arrivalsIn(spot: Spot, places: Places, headCount: number): Promise<Map<string, Item[]>> {
  const { slots, items } = spot
  const isEveryHeadHere = items.length === 1 && slots.length === headCount
  const exposed = slots.flatMap(({ children }) => [...children.values()].filter(({ isExposed }) => isExposed))
  const wanted = exposed.map(({ name }) => name)
  const names = await (isEveryHeadHere ? differingNames(slots, wanted) : allNames(slots))
  spot.entries = editableCopy(slots[0].node.entries)
  const arrivals = new Map<string, Item[]>()
  for (const name of names) {
    spot.entries.delete(name)
    for (const child of (await childrenAt(slots, name)).filter((slot) => slot !== undefined)) {
      const item = await places.itemOf(child)
      if (item.place === child) append(arrivals, name, item)
      spot.isRearranged ||= child.views.some(({ weMoved, theyMoved }) => weMoved || theyMoved)
    }
  }
  return arrivals
}

/** The nodes that no rival has outdated. Nothing if a move or a delete may have changed what is in them. */
function currentAmong(slots: readonly Slot[]): NodeRef[] | undefined {
  if (slots.some(({ isExposed }) => isExposed)) return undefined
  const current = slots.filter((slot) => !isOutdated(slot))
  return current.some(({ views }) => views.some(({ now }) => !now))
    ? undefined
    : distinct(current.map(({ ref }) => ref))
}
