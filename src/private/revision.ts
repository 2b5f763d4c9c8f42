/** One stored revision of a private node: decrypting it, and the revisions that it leads to. */
import type { Blocks } from '../blocks/blocks.ts'
import { equalBytes, toBinary } from '../blocks/bytes.ts'
import type { Cache } from '../blocks/cache.ts'
import { blockError, type Link } from '../blocks/link.ts'
import { unseal } from '../crypto/index.ts'
import { byId, type Lineage } from '../history/graph.ts'
import { highestFirst } from '../history/stored-version.ts'
import { type Entries, entriesOf } from '../tree/entries.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'
import { sizeOf } from '../tree/shards.ts'
import { decryptHeader, type Header, trackOf } from './keys/header.ts'
import { snapshotKey, temporalKey } from './keys/ratchet.ts'
import type { EntryRef, WrappedLevel, WrappedRef } from './entries.ts'
import type { KeyedLink, Memo, Memos } from './memo.ts'
import { decodePrivateBlock, type PrivateBlock } from './node.ts'
import { findParents } from './parents.ts'
import type { PathKeys } from './path-keys.ts'
import { type LazyKey, openLevel } from './shard.ts'

export type Path = PathKeys<Revision>

export interface PrivateNode extends TreeNode {
  readonly entries: Entries<Revision>
  readonly block: PrivateBlock
  /** Present if the node was written with the keyring's own key. */
  readonly memo: Memo | undefined
}

/** What a block and its key give, by whichever way they were reached. */
export interface Unsealed {
  readonly block: PrivateBlock
  /** Reading a file needs no memo. */
  readonly openMemo: () => Memo | undefined
  readonly bytes: number
  /** These two are filled in as they are needed. */
  header?: Header
  readonly childKeys: Map<WrappedRef, Uint8Array>
}

/** What a revision needs of the keyring that it was reached with. */
export interface RevisionSource {
  readonly blocks: Blocks
  readonly memos: Memos | undefined
  readonly unsealed: Cache<string, Unsealed>
  readonly nodes: Cache<Revision, PrivateNode>
  readonly shards: Cache<string, WrappedLevel>
  revisionName(header: Header): { readonly label: Uint8Array }
}

/** Where a revision stands. Later revisions of the node stand there too. */
export interface Placement {
  /** Absent for a snapshot. A function finds it, which most entries of a directory never need. */
  readonly path?: Path | (() => Path)
  /** The track of the directory that lists it, on which its name is built. */
  readonly home?: string
  readonly rotations?: number
}

interface RevisionKeys extends Placement {
  readonly snapshotKey: Uint8Array
  /** A function unwraps it. */
  readonly temporalKey?: Uint8Array | (() => Uint8Array)
  readonly label?: Uint8Array
  readonly header?: Header
}

/** What a cached node costs beyond its block's length. */
const NODE_OVERHEAD_BYTES = 1000

export class Revision implements NodeRef {
  readonly id: Link
  readonly snapshotKey: Uint8Array
  readonly home: string | undefined
  readonly rotations: number
  readonly #keyring: RevisionSource
  readonly #keys: RevisionKeys
  #header: Header | undefined
  #lineage: Lineage<Revision> | undefined

  constructor(keyring: RevisionSource, id: Link, keys: RevisionKeys) {
    this.#keyring = keyring
    this.id = id
    this.#keys = keys
    this.snapshotKey = keys.snapshotKey
    this.home = keys.home
    this.rotations = keys.rotations ?? 0
    this.#header = keys.header
  }

  static of(
    keyring: RevisionSource,
    link: KeyedLink,
    more?: Omit<RevisionKeys, 'snapshotKey' | 'temporalKey'>,
  ): Revision {
    const key = link.temporalKey
    return new Revision(keyring, link.id, { snapshotKey: snapshotKey(key), temporalKey: key, ...more })
  }

  get isTemporal(): boolean {
    return this.#keys.temporalKey !== undefined
  }

  /** Only for a temporal revision, as are `path` and `header`. */
  get temporalKey(): Uint8Array {
    const key = this.#keys.temporalKey!
    return typeof key === 'function' ? key() : key
  }

  get path(): Path {
    const path = this.#keys.path!
    return typeof path === 'function' ? path() : path
  }

  get placement(): Placement {
    return { path: this.#keys.path, home: this.home, rotations: this.rotations }
  }

  get knownLabel(): Uint8Array | undefined {
    return this.#keys.label
  }

  at(path: Path): Revision {
    return path === this.path ? this : this.placed({ path })
  }

  placed(placement: Placement): Revision {
    return new Revision(this.#keyring, this.id, { ...this.#keys, header: this.#header, ...placement })
  }

  async label(): Promise<Uint8Array> {
    return this.knownLabel ?? this.#keyring.revisionName(await this.header()).label
  }

  async header(): Promise<Header> {
    return (this.#header ??= await this.#headerIn(await this.#unseal()))
  }

  async load(): Promise<PrivateNode> {
    const { nodes } = this.#keyring
    const cached = nodes.get(this)
    if (cached) return cached
    const unsealed = await this.#unseal()
    const home =
      this.isTemporal && sizeOf(unsealed.block.entries) > 0 ? trackOf(await this.header()) : undefined
    const node = nodes.get(this) ?? this.#nodeOf(unsealed, home)
    nodes.set(this, node, 2 * unsealed.bytes + NODE_OVERHEAD_BYTES)
    return node
  }

  /** Spares decrypting a revision that was just written. */
  remember(unsealed: Unsealed): void {
    this.#keyring.unsealed.set(this.#cacheKey, unsealed, 3 * unsealed.bytes)
  }

  /** Drops the cached node, once a newer revision has replaced it. */
  forget(): void {
    this.#keyring.unsealed.delete(this.#cacheKey)
    this.#keyring.nodes.delete(this)
  }

  lineageNow(): Lineage<Revision> | undefined {
    return this.#lineage
  }

  /** The parents that these keys open. A merge whose heads are out of reach counts as an ordinary version. */
  async lineage(): Promise<Lineage<Revision>> {
    if (this.#lineage || !this.isTemporal) return this.#lineage ?? { parents: [], pure: false }
    const parents = await this.#parents(false)
    const { mergeHistory } = (await this.#unseal()).block
    const heads = parents.filter(({ id }) => mergeHistory?.includes(id)).sort(byId)
    const pure = heads.length > 0 && heads.length === mergeHistory?.length
    return (this.#lineage ??= { parents: pure ? highestFirst(heads) : parents, pure })
  }

  parentsHere(): Promise<Revision[]> {
    return this.#parents(true)
  }

  /** All that its backlinks and `replaces` lead to. Unlike with a memo, their labels follow without loading them. */
  async linked(onlyHere = false): Promise<Revision[]> {
    const { block, openMemo } = await this.#unseal()
    if (block.backlinks.length + block.replaces.length === 0) return []
    const child = {
      id: this.id,
      header: await this.header(),
      block,
      path: this.path,
      origin: openMemo()?.origin,
    }
    const found = await findParents<Revision>(child, onlyHere)
    return found.map((parent) => Revision.of(this.#keyring, parent, parent))
  }

  async #parents(onlyHere: boolean): Promise<Revision[]> {
    const { block, openMemo } = await this.#unseal()
    const memo = openMemo()
    if (!memo) {
      const linked = await this.linked(onlyHere)
      return block.parents?.flatMap((id) => linked.find((parent) => parent.id === id) ?? []) ?? linked
    }
    const { path } = this
    return memo.parents
      .filter(({ from }) => !(from && onlyHere))
      .map((link) =>
        Revision.of(this.#keyring, link, { path: (link.from && path.follow(link.from)) ?? path }),
      )
  }

  /** With the key in it, so that a Ref which merely names a CID gets nothing that its key would not open. */
  get #cacheKey(): string {
    return this.id + toBinary(this.snapshotKey) + (this.isTemporal ? toBinary(this.temporalKey) : '')
  }

  async #unseal(): Promise<Unsealed> {
    const { blocks, memos, unsealed: cache } = this.#keyring
    const cached = cache.get(this.#cacheKey)
    if (cached) return cached
    const sealed = await blocks.get(this.id)
    const plain = unseal(this.snapshotKey, sealed)
    if (!plain) throw blockError('INVALID_DATA', this.id, 'does not open with the key that links to it')
    const block = decodePrivateBlock(plain, this.id)
    const { id, isTemporal } = this
    const openMemo = once(() => (isTemporal ? memos?.openMemo(plain, block, id) : undefined))
    const unsealed = { block, openMemo, bytes: sealed.length, childKeys: new Map() }
    this.remember(unsealed)
    return unsealed
  }

  async #headerIn(unsealed: Unsealed): Promise<Header> {
    if (unsealed.header) return unsealed.header
    const link = unsealed.block.header
    const header = decryptHeader(await this.#keyring.blocks.get(link), link, this.temporalKey)
    if (!equalBytes(temporalKey(header.ratchet), this.temporalKey)) {
      throw blockError('INVALID_DATA', link, 'holds a ratchet that does not give the key of its node')
    }
    return (unsealed.header = header)
  }

  /** The header as the node itself names it, which is not checked where the header was known beforehand. */
  async storedHeader(): Promise<Header> {
    return this.#headerIn(await this.#unseal())
  }

  #nodeOf(unsealed: Unsealed, home: string | undefined): PrivateNode {
    const { block, openMemo } = unsealed
    const { kind, metadata, content, marks, copyOf } = block
    const conflicts = block.conflicts.map(
      ({ id, snapshotKey }) => new Revision(this.#keyring, id, { snapshotKey }),
    )
    // A walk through history looks at few of the directories that it passes.
    const listEntries = once(() => this.#entriesOf(unsealed, home))
    return {
      kind,
      metadata,
      content,
      marks,
      copyOf,
      conflicts,
      block,
      get memo() {
        return openMemo()
      },
      get entries() {
        return listEntries()
      },
    }
  }

  #entriesOf({ block, childKeys }: Unsealed, home: string | undefined): Entries<Revision> {
    const keyring = this.#keyring
    const entry = (name: string, { id, snapshotKey, label, rotations }: EntryRef, key: LazyKey): Revision => {
      const path = key && ((): Path => this.path.child(name))
      return new Revision(keyring, id, { snapshotKey, label, rotations, temporalKey: key, path, home })
    }
    const owner = { blocks: keyring.blocks, cache: keyring.shards, home, entry }
    const holder = {
      id: this.id,
      temporalKey: home === undefined ? undefined : () => this.temporalKey,
      childKeys,
    }
    return entriesOf(openLevel(owner, holder, block.entries))
  }
}

function once<T>(work: () => T): () => T {
  let done: { result: T } | undefined
  return () => (done ??= { result: work() }).result
}
