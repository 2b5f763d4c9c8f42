/** What conflicting versions of a file had in common, and their merge as text. None of it is stored. */
import { equalBytes } from '../blocks/bytes.ts'
import { LIMITS } from '../blocks/limits.ts'
import { breathe } from '../blocks/task.ts'
import { commonPast, distinct, headsOf, independent, nearestAncestor, sameIds } from '../history/graph.ts'
import { readAll } from '../tree/content.ts'
import { Draft } from '../tree/draft.ts'
import { isSymlink, type NodeRef } from '../tree/node.ts'
import type { PathHistory } from '../tree/path-history.ts'
import type { Section } from '../tree/section.ts'
import { mergeText } from './text.ts'

/** How many bases of bases one conflict may have to merge. Replicas that merge text as they sync need few. */
const MOST_BASES = 64

/** A stored version, or the merged text of several. */
export type TextBase = NodeRef | Uint8Array

export class TextHistory {
  readonly #section: Section
  readonly #path: PathHistory | undefined
  readonly #merged = new Map<string, Promise<Uint8Array | undefined>>()

  constructor(section: Section, path: PathHistory | undefined) {
    this.#section = section
    this.#path = path
  }

  /** The versions that wrote what a conflicted file shows and lists, lowest first. */
  async sidesOf(conflicted: NodeRef): Promise<NodeRef[]> {
    const sides: NodeRef[] = []
    const work = new Map([[conflicted.id, conflicted]])
    for (const holder of work.values()) {
      sides.push(...(await headsOf(await shownBy(holder))))
      for (const loser of (await holder.load()).conflicts) {
        // A private node lists a conflict without the keys to its past.
        const found = (await nearestAncestor(holder, ({ id }) => id === loser.id)) ?? loser
        if ((await found.load()).conflicts.length === 0) sides.push(found)
        else if (!work.has(found.id)) work.set(found.id, found)
      }
      await breathe()
    }
    return distinct(sides)
  }

  /** The newest text that all the versions went on from. */
  async baseOf(versions: readonly NodeRef[]): Promise<TextBase | undefined> {
    if (await isOnePutBack(versions)) return undefined
    const [first, ...others] = versions
    let common: Common = { newest: [first] }
    for (const version of others) common = await this.#commonTo(common.newest, version)
    return this.#textBase(common)
  }

  /** Folds the versions in order, each against what it has in common with those before it. */
  merge(versions: readonly NodeRef[]): Promise<Uint8Array | undefined> {
    const key = versions.map(({ id }) => id).join()
    if (!this.#merged.has(key) && this.#merged.size <= MOST_BASES)
      this.#merged.set(
        key,
        Promise.resolve().then(() => this.#fold(versions)),
      )
    return this.#merged.get(key) ?? Promise.resolve(undefined)
  }

  async #fold(versions: readonly NodeRef[]): Promise<Uint8Array | undefined> {
    if (await isOnePutBack(versions)) return undefined
    let merged = await this.#read(versions[0])
    for (let index = 1; merged && index < versions.length; index++) {
      const next = await this.#read(versions[index])
      if (next && equalBytes(merged, next)) continue
      const common = next && (await this.#commonTo(versions.slice(0, index), versions[index]))
      const base = common && (await this.#read(await this.#textBase(common)))
      merged = base && mergeText(base, merged, next!)
      await breathe()
    }
    return merged
  }

  async #commonTo(versions: readonly NodeRef[], other: NodeRef): Promise<Common> {
    const own = await commonOf(versions, other)
    const path = this.#path
    if (own.newest.length > 0 || !path) return own
    return commonOf(
      versions.map((version) => path.extend(version)),
      path.extend(other),
    )
  }

  async #textBase({ newest, merged }: Common): Promise<TextBase | undefined> {
    if (merged || newest.length === 0) return merged
    const nodes = await Promise.all(newest.map((version) => version.load()))
    if (nodes.some(({ kind }) => kind === 'directory')) return undefined
    const sides = await Promise.all(
      newest.map(async (version, i) => (nodes[i].conflicts.length > 0 ? this.sidesOf(version) : [version])),
    )
    const versions = distinct(sides.flat())
    const isOneText = nodes.every(
      ({ content, conflicts }) =>
        conflicts.length === 0 && content!.fingerprint === nodes[0].content!.fingerprint,
    )
    return isOneText ? versions.at(-1) : this.merge(versions)
  }

  async #read(source: TextBase | undefined): Promise<Uint8Array | undefined> {
    if (!source || source instanceof Uint8Array) return source
    const node = await source.load()
    if (!node.content || isSymlink(node) || (await this.#section.sizeOf(node.content)) > LIMITS.textBytes)
      return undefined
    return readAll(this.#section, node.content)
  }
}

interface Common {
  readonly newest: readonly NodeRef[]
  /** A version that holds their merged text already. */
  readonly merged?: NodeRef
}

/** The version that wrote what a conflicted file shows. An edit of the metadata only carries a conflict along. */
async function shownBy(conflicted: NodeRef): Promise<NodeRef> {
  const { content } = await conflicted.load()
  let shown = conflicted
  while ((await shown.load()).conflicts.length > 0) {
    const { parents } = await shown.lineage()
    const nodes = await Promise.all(parents.map((parent) => parent.load()))
    const source = parents.find((_, index) => nodes[index].content?.fingerprint === content?.fingerprint)
    if (!source) break
    shown = source
  }
  return shown
}

/** An old version that was put back is no base for a later one: it undoes what that one did. */
async function isOnePutBack(versions: readonly NodeRef[]): Promise<boolean> {
  return (await independent(versions)).length < versions.length
}

async function commonOf(versions: readonly NodeRef[], other: NodeRef): Promise<Common> {
  const together = Object.assign(new Draft({ kind: 'file', metadata: {} }, versions), { pure: true })
  const { newest, sides } = await commonPast<NodeRef>(together, other)
  for (const version of newest.length > 1 ? distinct(sides.flatMap(({ own }) => own)) : []) {
    if (!(await version.load()).marks.mergedText) continue
    if (sameIds(await headsOf(...(await version.lineage()).parents), newest))
      return { newest, merged: version }
  }
  return { newest }
}
