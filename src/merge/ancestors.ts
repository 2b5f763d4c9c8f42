/** Step 1 of the merge: the base against which to judge what one head did since it parted from another. */
import type { Task } from '../blocks/task.ts'
import { commonPast, descendsFrom, hasId } from '../history/graph.ts'
import { Draft } from '../tree/draft.ts'
import { listUnshared } from '../tree/entries.ts'
import type { NodeRef } from '../tree/node.ts'
import { originsOf } from '../tree/origins.ts'

/** What one head of a pair had in common with the other. */
export interface Base {
  /** As this head's writer saw it. None if the two share no past that can be reached. */
  readonly tree: NodeRef | undefined
  /** Other common versions that this head's own work started from. */
  readonly forks: readonly NodeRef[]
}

export class Ancestors {
  readonly #merge: (heads: readonly NodeRef[]) => Promise<NodeRef>
  readonly #task: Task | undefined

  /** `merge` gives the merge of some heads without storing it. */
  constructor(merge: (heads: readonly NodeRef[]) => Promise<NodeRef>, task: Task | undefined) {
    this.#merge = merge
    this.#task = task
  }

  async basesOf(a: NodeRef, b: NodeRef): Promise<Base[]> {
    const { newest, sides } = await commonPast(a, b, this.#task)
    const bases: Base[] = []
    for (const { merge, forks } of sides) {
      const tree = newest.length < 2 ? newest.at(0) : (merge ?? (await this.#merge(newest)))
      bases.push({ tree, forks: forks.filter(({ id }) => id !== tree?.id) })
    }
    return bases
  }

  /**
   * The holder of a subtree's key writes without a new version of the top. Where both heads have taken in
   * such writes, that subtree's own history has a later base than the top's.
   */
  async withSideWrites(base: NodeRef, ours: NodeRef, theirs: NodeRef): Promise<NodeRef> {
    const nodes = await Promise.all([base, ours, theirs].map((ref) => ref.load()))
    const [before, ...after] = await listUnshared(nodes.map(({ entries }) => entries))
    const updated = new Draft(nodes[0], [base])
    for (const [name, old] of before) {
      const [a, b] = after.map((entries) => entries.get(name))
      if (!a || !b || hasId([a, b], old)) continue
      const later = (await this.#laterBase(old, a, b)) ?? (await this.withSideWrites(old, a, b))
      if (later !== old) updated.setEntry(name, later)
    }
    if (updated.entries === nodes[0].entries) return base
    return Object.assign(updated, { pure: true, parents: await originsOf(base) })
  }

  async #laterBase(old: NodeRef, a: NodeRef, b: NodeRef): Promise<NodeRef | undefined> {
    const { newest } = await commonPast(a, b, this.#task)
    const origins = await originsOf(old)
    // Only what someone wrote makes a later base. A merge of the subtree alone would miss what was moved into it.
    const written = await Promise.all(newest.map((version) => originsOf(version)))
    for (const version of written.flat().filter((ref) => ref.id !== old.id && !hasId(origins, ref))) {
      if (!(await descendsFrom(version, origins[0], this.#task))) continue
      return this.withSideWrites((await this.basesOf(a, b))[0].tree!, a, b)
    }
    return undefined
  }
}
