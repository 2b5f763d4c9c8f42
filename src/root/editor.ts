/** Collects edits as drafts until they are committed. */
import { pathError } from '../blocks/errors.ts'
import { type Metadata, sameMetadata } from '../tree/metadata.ts'
import { Draft, isOpen } from '../tree/draft.ts'
import { atHand, sameEntries } from '../tree/entries.ts'
import type { NodeRef } from '../tree/node.ts'
import type { Subtree } from '../tree/section.ts'
import type { ForestPair } from '../private/forest/forest.ts'
import { checkParents, follow, type Path, type Trail, type Trees } from './paths.ts'
import type { Snapshot } from './snapshot.ts'

/**
 * The changes that will make one version, as drafts on top of a snapshot. Operations load and
 * check first and then call `put`, which cannot fail, so one that throws leaves no trace.
 */
export class Editor implements Trees {
  readonly base: Snapshot
  /** For the change event. */
  readonly paths = new Set<string>()
  /** Forest values that belong to no tree. */
  readonly shares: ForestPair[] = []
  /** Unix seconds. A merge has no clock, so that its result is the same everywhere. */
  readonly now: () => number | undefined
  readonly #edited = new Map<string, Subtree>()

  constructor(base: Snapshot, now: () => number | undefined) {
    this.base = base
    this.now = now
  }

  tops(): string[] {
    return this.base.tops()
  }

  isReadable(top: string): boolean {
    return this.base.isReadable(top)
  }

  tree(top: string): Subtree | Promise<Subtree> {
    return this.#edited.get(top) ?? this.base.tree(top)
  }

  /** Follows a path that is about to be written. */
  async reach(path: Path): Promise<Trail> {
    const trail = await follow(this, path)
    this.base.checkWritable(path.top!, path.text)
    checkParents(trail)
    return trail
  }

  /** As `reach`, for a path that is about to be removed or replaced. */
  async reachEntry(path: Path): Promise<Trail> {
    const trail = await this.reach(path)
    if (path.names.length === 0)
      throw pathError(
        'INVALID_PATH',
        path.text,
        'is the top of a section, and cannot be moved, removed or replaced',
      )
    return trail
  }

  timestamps(): Metadata {
    const now = this.now()
    return now === undefined ? {} : { created: now, modified: now }
  }

  /** Sets or removes the node at the end of a trail, and makes missing parents. */
  put({ path, section, chain }: Trail, node: NodeRef | undefined): void {
    const time = this.now()
    const topPath = path.top!
    const place = (existing: NodeRef | undefined, depth: number): NodeRef | undefined => {
      if (depth === path.names.length) {
        if (isOpen(node) && node.kind === 'directory') node.marks = { ...node.marks, time }
        return node
      }
      // An earlier `put` may have opened this directory since the trail was taken.
      const { ref, node: stored } = isOpen(existing)
        ? { ref: existing, node: existing }
        : (chain[depth] ?? {})
      const directory = ref
        ? Draft.editing(ref, stored)
        : new Draft({ kind: 'directory', metadata: this.timestamps() }, [])
      if (directory.marks.time !== time) directory.marks = { ...directory.marks, time }
      const name = path.names[depth]
      directory.setEntry(name, place(atHand(directory.entries).get(name), depth + 1))
      return directory
    }
    this.#edited.set(topPath, { section, ref: place(this.#edited.get(topPath)?.ref, 0)! })
    this.paths.add(path.text)
  }

  /** Has the commit record this tree, even if nothing is put into it. */
  replaceTree(top: string, tree: Subtree): void {
    this.#edited.set(top, tree)
  }

  /** The trees that were written to, with every draft that ended up as it began replaced by its original. */
  async finish(): Promise<Map<string, Subtree>> {
    const trees = new Map<string, Subtree>()
    for (const [top, { section, ref }] of this.#edited)
      trees.set(top, { section, ref: isOpen(ref) ? await withoutNoOps(ref) : ref })
    return trees
  }
}

async function withoutNoOps(draft: Draft): Promise<NodeRef> {
  const edited: [string, Draft][] = []
  atHand(draft.entries).forEach((entry, name) => {
    if (isOpen(entry) && (entry.base || entry.kind === 'directory')) edited.push([name, entry])
  })
  let hasChanged = false
  for (const [name, entry] of edited) {
    const settled = await withoutNoOps(entry)
    if (settled === entry) hasChanged = true
    else draft.setEntry(name, settled)
  }
  return !hasChanged && (await isAsItBegan(draft)) ? draft.parents[0] : draft
}

async function isAsItBegan({
  base,
  marks,
  conflicts,
  content,
  mends,
  metadata,
  entries,
}: Draft): Promise<boolean> {
  if (!base || marks.forced || mends || conflicts.length !== base.conflicts.length) return false
  if (content?.fingerprint !== base.content?.fingerprint) return false
  // Content that was written and then written back differs in its time alone.
  const own = content === base.content ? metadata : { ...metadata, modified: base.metadata.modified }
  const isSame = (a: NodeRef, b: NodeRef): boolean => a === b || (!(a instanceof Draft) && a.id === b.id)
  return sameMetadata(own, base.metadata) && sameEntries(entries, base.entries, isSame)
}
