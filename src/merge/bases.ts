/** Where the directory above knows better than their own history what two directories had in common. */
import type { Task } from '../blocks/task.ts'
import { bestCommonAncestors, descendsFrom, distinct, hasId } from '../history/graph.ts'
import { pairOf } from './heads.ts'
import type { NodeRef } from '../tree/node.ts'
import { emptied, ofKind, type Side, some } from './replacements.ts'

/** Two directories, and the bases to merge them by. */
export interface Pairing {
  readonly pair: readonly [NodeRef, NodeRef]
  readonly bases: readonly NodeRef[]
}

interface Rivalry {
  readonly pair: readonly [NodeRef, NodeRef]
  /** Whether one of them goes back to a version that both sides had under this name. */
  isAtHome: boolean
  /** Whether one of them was put back after a delete that the other's side took in. */
  isPutBack: boolean
  readonly deleted: NodeRef[]
}

export async function correctedBases(sides: readonly Side[], task?: Task): Promise<Pairing[]> {
  const pairings: Pairing[] = []
  for (const { pair, isAtHome, isPutBack, deleted } of await rivalries(sides, task)) {
    if (isAtHome && deleted.length === 0) continue
    const bases = await bestCommonAncestors(...pair, task)
    if (!isPutBack && !(await some(bases, async (base) => (await base.load()).entries.size > 0))) continue
    // Both have taken in that delete, so an old entry that one has was put back. And where they came to this name
    // apart, what one lacks of their past says nothing: it may be missing because the other was moved away.
    const tombstones = await Promise.all((await ofKind('directory', distinct(deleted))).map(emptied))
    pairings.push({ pair, bases: isAtHome ? [...bases, ...tombstones] : [] })
  }
  return pairings
}

async function rivalries(sides: readonly Side[], task: Task | undefined): Promise<Iterable<Rivalry>> {
  const found = new Map<string, Rivalry>()
  for (const side of sides) {
    for (const [other, { versions, deleted }] of side.shared) {
      for (const a of await ofKind('directory', side.standing)) {
        for (const b of await ofKind('directory', other.standing)) {
          if (a.id === b.id) continue
          const rivalry = found.get(pairOf(a, b)) ?? {
            pair: [a, b],
            isAtHome: false,
            isPutBack: false,
            deleted: [],
          }
          rivalry.isAtHome ||=
            hasId(side.offer, b) || (await some(versions, (old) => descendsFrom(a, old, task)))
          rivalry.isPutBack ||= versions.length === 0 && hasId(side.returned, a)
          rivalry.deleted.push(...deleted)
          found.set(pairOf(a, b), rivalry)
        }
      }
    }
  }
  return found.values()
}
