/** One version of an open file system, and the keys and blocks that all its versions share. */
import type { Blocks } from '../blocks/blocks.ts'
import { pathError, WnfsError } from '../blocks/errors.ts'
import { sortNames } from '../tree/names.ts'
import type { Subtree } from '../tree/section.ts'
import type { Keyring } from '../private/keyring.ts'
import { openTree, type PrivateTree } from '../private/tree.ts'
import { PublicSection } from '../public/section.ts'
import { EXCHANGE, PRIVATE, PUBLIC, type Trees } from './paths.ts'
import { type Root, samePrivate } from './root-block.ts'

/** What all versions of one open file system share. */
export class Workspace {
  readonly blocks: Blocks
  /** Reads both formats, and writes the default one. */
  readonly publicSection: PublicSection
  readonly #compactSection: PublicSection
  /** The keys to trees in this file system's forest, by top: `/private` and mounts. */
  readonly keyrings = new Map<string, Keyring>()
  /** Mounted trees of other file systems, by top. */
  readonly foreign = new Map<string, Subtree>()

  constructor(blocks: Blocks) {
    this.blocks = blocks
    this.publicSection = new PublicSection(blocks)
    this.#compactSection = new PublicSection(blocks, true)
  }

  /** The section that writes `/public` under a root's settings. `/exchange` always has the default format. */
  sectionFor({ compact }: { compact: boolean }): PublicSection {
    return compact ? this.#compactSection : this.publicSection
  }
}

/** One root, whose trees are opened as they are needed. */
export class Snapshot implements Trees {
  readonly workspace: Workspace
  readonly root: Root
  #privateTrees = new Map<Keyring, Promise<PrivateTree>>()

  constructor(workspace: Workspace, root: Root) {
    this.workspace = workspace
    this.root = root
  }

  /** The snapshot of another root, which keeps the private trees if they are the same. */
  movedTo(root: Root): Snapshot {
    if (root.link === this.root.link) return this
    const next = new Snapshot(this.workspace, root)
    if (samePrivate(root, this.root)) next.#privateTrees = this.#privateTrees
    return next
  }

  tops(): string[] {
    const { keyrings, foreign } = this.workspace
    return sortNames(new Set([EXCHANGE, PRIVATE, PUBLIC, ...keyrings.keys(), ...foreign.keys()]))
  }

  isReadable(top: string): boolean {
    return top !== PRIVATE || this.workspace.keyrings.has(top)
  }

  tree(top: string): Subtree | Promise<Subtree> {
    const { publicSection: section, foreign } = this.workspace
    if (top === PUBLIC)
      return { section: this.workspace.sectionFor(this.root), ref: section.ref(this.root.public) }
    if (top === EXCHANGE) return { section, ref: section.ref(this.root.exchange) }
    return foreign.get(top) ?? this.privateTree(top)
  }

  privateTree(top: string): Promise<PrivateTree> {
    const keyring = this.keyring(top)
    const trees = this.#privateTrees
    let tree = trees.get(keyring)
    if (!tree) {
      trees.set(keyring, (tree = openTree(keyring, this.root, { path: top })))
      tree.catch(() => trees.delete(keyring))
    }
    return tree
  }

  /** Spares opening a tree that was just written. */
  adopt(tree: PrivateTree): void {
    this.#privateTrees.set(tree.section.keyring, Promise.resolve(tree))
  }

  keyring(top: string): Keyring {
    const keyring = this.workspace.keyrings.get(top)
    if (keyring) return keyring
    if (top === PRIVATE)
      throw new WnfsError('KEY_REQUIRED', 'The private section is encrypted, and no key was given')
    const problem = `is no section: paths start with ${this.tops().join(', ')}`
    throw new WnfsError('INVALID_PATH', pathError('INVALID_PATH', top, problem).message)
  }

  checkWritable(top: string, path: string): void {
    if (this.workspace.foreign.has(top))
      throw pathError('READ_ONLY', path, 'is mounted from another file system, which is read-only')
    const keyring = this.workspace.keyrings.get(top)
    if (keyring && !keyring.memos)
      throw pathError('READ_ONLY', path, 'was opened with a snapshot key, which only reads')
  }
}
