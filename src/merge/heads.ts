/** The versions of one node that are being merged, and their common past. */
import type { Task } from '../blocks/task.ts'
import { bestCommonAncestors, distinct, hasId, headsOf } from '../history/graph.ts'
import {
  getValue,
  keysOf,
  latest,
  type Metadata,
  modifiedTime,
  sameValue,
  setValue,
} from '../tree/metadata.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'

export interface Head {
  readonly ref: NodeRef
  readonly node: TreeNode
}

/** What two heads once both had under a name. */
export interface Shared {
  readonly versions: readonly NodeRef[]
  /** What one of their bases had deleted there, while another still had the name. */
  readonly deleted: readonly NodeRef[]
}

/** Names two versions, in either order. */
export function pairOf(a: NodeRef, b: NodeRef): string {
  return a.id < b.id ? a.id + b.id : b.id + a.id
}

function versionsUnder(directories: readonly Head[], name: string): Promise<NodeRef[]> {
  return headsOf(...directories.flatMap(({ node }) => node.entries.get(name) ?? []))
}

/** The versions of one node that are being merged, lowest CID first, and what each pair had in common. */
export class Heads {
  readonly all: readonly Head[]
  /** Whether some pair turned out to have no common ancestor. */
  united = false
  readonly #task: Task | undefined
  readonly #givenBases: ReadonlyMap<string, readonly NodeRef[]> | undefined
  readonly #bases = new Map<string, Head[]>()

  /** `givenBases` are by pair, and take the place of the best common ancestors. */
  constructor(
    all: readonly Head[],
    task: Task | undefined,
    givenBases?: ReadonlyMap<string, readonly NodeRef[]>,
  ) {
    this.#givenBases = givenBases
    this.all = all
    this.#task = task
  }

  get highest(): Head {
    return this.all[this.all.length - 1]
  }

  others(head: Head): Head[] {
    return this.all.filter((other) => other !== head)
  }

  async #basesOf(a: Head, b: Head): Promise<Head[]> {
    const pair = pairOf(a.ref, b.ref)
    let bases = this.#bases.get(pair)
    if (!bases) {
      const ancestors = this.#givenBases?.get(pair) ?? (await bestCommonAncestors(a.ref, b.ref, this.#task))
      bases = await Promise.all(ancestors.map(async (ref) => ({ ref, node: await ref.load() })))
      this.#bases.set(pair, bases)
    }
    return bases
  }

  async bases(a: Head, b: Head): Promise<Head[]> {
    const bases = await this.#basesOf(a, b)
    this.united ||= bases.length === 0
    return bases
  }

  /**
   * A version that one base has does not count if another base had already replaced or deleted it:
   * a head that has it all the same has put it back.
   */
  async shared(a: Head, b: Head, name: string, applyDeletes: boolean): Promise<Shared> {
    const bases = await this.bases(a, b)
    const shared: NodeRef[] = []
    const deleted: NodeRef[] = []
    for (const base of bases) {
      let versions = await versionsUnder([base], name)
      for (const other of bases) {
        if (other === base || (!applyDeletes && !other.node.entries.has(name))) continue
        const kept = await versionsUnder([other], name)
        if (versions.every((version) => hasId(kept, version))) continue
        const older = await versionsUnder(await this.#basesOf(base, other), name)
        if (kept.length === 0) deleted.push(...older)
        versions = versions.filter((version) => hasId(kept, version) || !hasId(older, version))
      }
      shared.push(...versions)
    }
    return { versions: distinct(shared), deleted: distinct(deleted) }
  }

  /** The commonest case, which needs no block: of two heads, one has replaced the entry and the other left it alone. */
  async onlyChange(name: string): Promise<NodeRef | undefined> {
    const [a, b] = this.all.map(({ node }) => node.entries.get(name))
    if (this.all.length !== 2 || !a || !b) return undefined
    const bases = await this.bases(this.all[0], this.all[1])
    const shared = bases.length === 1 ? bases[0].node.entries.get(name)?.id : undefined
    return shared === a.id ? b : shared === b.id ? a : undefined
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
      if (bases.some(({ node }) => sameValue(value, getValue(node.metadata, key)))) return true
    }
    return false
  }
}
