import type { Task } from '../blocks/task.ts'
import { bestCommonAncestors } from '../history/graph.ts'
import { getValue, keysOf, latest, type Metadata, modifiedTime, sameValue, setValue } from './metadata.ts'
import type { NodeRef, TreeNode } from './node.ts'

export interface Head {
  readonly ref: NodeRef
  readonly node: TreeNode
}

/** The versions of one node that are being merged, lowest CID first, and what each pair had in common. */
export class Heads {
  readonly all: readonly Head[]
  /** Whether some pair turned out to have no common ancestor. */
  united = false
  readonly #task: Task | undefined
  readonly #bases = new Map<string, TreeNode[]>()

  constructor(all: readonly Head[], task: Task | undefined) {
    this.all = all
    this.#task = task
  }

  get highest(): Head {
    return this.all[this.all.length - 1]
  }

  others(head: Head): Head[] {
    return this.all.filter((other) => other !== head)
  }

  async bases(a: Head, b: Head): Promise<TreeNode[]> {
    const pair = a.ref.id < b.ref.id ? a.ref.id + b.ref.id : b.ref.id + a.ref.id
    let bases = this.#bases.get(pair)
    if (!bases) {
      const ancestors = await bestCommonAncestors(a.ref, b.ref, this.#task)
      bases = await Promise.all(ancestors.map((ancestor) => ancestor.load()))
      this.#bases.set(pair, bases)
      this.united ||= bases.length === 0
    }
    return bases
  }

  /** Key by key: a change on one side is taken, a clash goes to the highest CID, `modified` is the latest. */
  async mergeMetadata(): Promise<Metadata> {
    const all = this.all.map(({ node }) => node.metadata)
    const merged: Metadata = {}
    for (const key of keysOf(...all)) {
      const time = key === 'modified' ? latest(all.map(modifiedTime)) : undefined
      setValue(merged, key, time ?? getValue((await this.#supplierOf(key)).node.metadata, key))
    }
    return merged
  }

  async #supplierOf(key: string): Promise<Head> {
    // The mark says how to read the content, so it goes with it.
    if (key === 'symlink') return this.highest
    for (const head of this.all.toReversed()) if (!(await this.#wasChanged(head, key))) return head
    return this.highest
  }

  /** Whether another head knew this head's value and changed it. Absence is a value, also where there is no base. */
  async #wasChanged(head: Head, key: string): Promise<boolean> {
    const value = getValue(head.node.metadata, key)
    for (const other of this.others(head)) {
      if (sameValue(value, getValue(other.node.metadata, key))) continue
      const bases = await this.bases(head, other)
      if (bases.length === 0 && value === undefined) return true
      if (bases.some((base) => sameValue(value, getValue(base.metadata, key)))) return true
    }
    return false
  }
}
