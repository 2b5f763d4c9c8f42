/** One stored revision of a private node: decrypting it, and finding the revisions that it came from. */
import type { Blocks } from '../blocks/blocks.ts'
import { equalBytes, fromBinary, toBinary } from '../blocks/bytes.ts'
import type { Cache } from '../blocks/cache.ts'
import { asLink, decodeCbor } from '../blocks/cbor.ts'
import { blockError, type Link } from '../blocks/link.ts'
import { breathe } from '../blocks/task.ts'
import { unseal, unwrap } from '../crypto/index.ts'
import { byId, type Lineage } from '../history/graph.ts'
import { highestFirst } from '../history/stored-version.ts'
import type { NodeRef, TreeNode } from '../tree/node.ts'
import { decryptHeader, type Header, trackOf } from './keys/header.ts'
import type { KeyedLink, Memo, Memos } from './memo.ts'
import { decodePrivateBlock, type PrivateBlock } from './node.ts'
import { advance, distance, type Ratchet, snapshotKey, temporalKey } from './keys/ratchet.ts'

export interface PrivateNode
  extends TreeNode, Pick<PrivateBlock, 'header' | 'backlinks' | 'replaces' | 'mergeHistory' | 'identities'> {
  readonly entries: ReadonlyMap<string, Revision>
  /** Present if the node was written with the keyring's own key. */
  readonly memo: Memo | undefined
}

/** What a revision needs of the keyring that it was reached with, which documents these. */
export interface RevisionSource {
  readonly blocks: Blocks
  readonly memos: Memos | undefined
  readonly nodes: Cache<string, PrivateNode>
  readonly met: Cache<string, Revision>
  revisionName(header: Header): { readonly label: Uint8Array }
  earliest(header: Header): Ratchet
}

/** The directory entry through which a node was reached. */
export interface Slot {
  /** Absent for a node that was just written, whose memo makes a search of its parent needless. */
  readonly parent?: Revision
  /** The parent's track, which the node's name is built on. */
  readonly home: string
  readonly name: string
}

export interface RevisionKeys {
  readonly snapshotKey: Uint8Array
  /** A function unwraps it, which most entries of a directory never need. */
  readonly temporalKey?: Uint8Array | (() => Uint8Array)
  readonly label?: Uint8Array
  readonly header?: Header
  readonly slot?: Slot
  readonly rotations?: number
  /** For a revision reached through history: the later one that the walk began at. */
  readonly successor?: Revision
}

/** One stored revision of a private node, and the keys to it. */
export class Revision implements NodeRef {
  readonly id: Link
  readonly snapshotKey: Uint8Array
  readonly slot: Slot | undefined
  readonly rotations: number
  readonly #keyring: RevisionSource
  readonly #successor: Revision | undefined
  #temporalKey: RevisionKeys['temporalKey']
  #label: Uint8Array | undefined
  #header: Header | undefined

  constructor(keyring: RevisionSource, id: Link, keys: RevisionKeys) {
    this.#keyring = keyring
    this.id = id
    this.snapshotKey = keys.snapshotKey
    this.slot = keys.slot
    this.rotations = keys.rotations ?? 0
    this.#successor = keys.successor
    this.#temporalKey = keys.temporalKey
    this.#label = keys.label
    this.#header = keys.header
  }

  static of(
    keyring: RevisionSource,
    { id, temporalKey: key }: KeyedLink,
    more?: Partial<RevisionKeys>,
  ): Revision {
    return new Revision(keyring, id, { ...more, temporalKey: key, snapshotKey: snapshotKey(key) })
  }

  get isTemporal(): boolean {
    return this.#temporalKey !== undefined
  }

  /** Only for a temporal revision, as are `header` and `label`. */
  get temporalKey(): Uint8Array {
    if (typeof this.#temporalKey === 'function') this.#temporalKey = this.#temporalKey()
    return this.#temporalKey!
  }

  get knownLabel(): Uint8Array | undefined {
    return this.#label
  }

  async label(): Promise<Uint8Array> {
    return (this.#label ??= this.#keyring.revisionName(await this.header()).label)
  }

  async header(): Promise<Header> {
    return this.#header ?? this.#loadHeader((await this.load()).header)
  }

  async load(): Promise<PrivateNode> {
    const cached = this.#keyring.nodes.get(this.#cacheKey)
    if (cached) return cached
    const sealed = await this.#keyring.blocks.get(this.id)
    const plain = unseal(this.snapshotKey, sealed)
    if (!plain) throw blockError('INVALID_DATA', this.id, 'does not open with the key that links to it')
    const block = decodePrivateBlock(plain, this.id)
    const memo = this.isTemporal
      ? this.#keyring.memos?.openMemo(block.memo, block.header, this.id)
      : undefined
    return this.remember(block, await this.#entriesOf(block), memo, sealed.length)
  }

  remember(
    block: PrivateBlock,
    entries: PrivateNode['entries'],
    memo: Memo | undefined,
    blockBytes: number,
  ): PrivateNode {
    const conflicts = block.conflicts.map(
      (loser) => new Revision(this.#keyring, loser.id, { snapshotKey: loser.snapshotKey }),
    )
    const node = { ...block, entries, conflicts, memo }
    this.#keyring.nodes.set(this.#cacheKey, node, 2 * blockBytes)
    return node
  }

  /** Drops the cached node, once a newer revision has replaced it. */
  forget(): void {
    this.#keyring.nodes.delete(this.#cacheKey)
  }

  /** The parents that these keys open. A merge whose heads are out of reach counts as an ordinary version. */
  async lineage(): Promise<Lineage<NodeRef>> {
    if (!this.isTemporal) return { parents: [], pure: false }
    const node = await this.load()
    const { memo, mergeHistory } = node
    const { met } = this.#keyring
    met.set(this.id, this)
    for (const entry of node.entries.values()) if (!met.get(entry.id)) met.set(entry.id, entry)
    const links = memo?.parents ?? [...(await this.#openBacklinks()), ...this.#replaced(node)]
    const parents = links.map((link) =>
      Revision.of(this.#keyring, link, {
        successor: link instanceof Revision ? link : (this.#successor ?? this),
      }),
    )
    const heads = parents.filter(({ id }) => mergeHistory?.includes(id)).sort(byId)
    const pure = heads.length > 0 && heads.length === mergeHistory?.length && memo?.pure !== false
    return { parents: pure ? highestFirst(heads) : parents, pure }
  }

  /** The earliest state of this node's ratchet that the keyring can reach. */
  async origin(): Promise<Ratchet> {
    const header = await this.header()
    if (!(await this.#statesOrigin())) {
      await (this.slot ? this.#searchParent(this.slot, trackOf(header)) : this.#successor?.origin())
    }
    return this.#keyring.earliest(header)
  }

  /** With the key in it, so that a Ref which merely names a CID gets nothing that its key would not open. */
  get #cacheKey(): string {
    return this.id + toBinary(this.isTemporal ? this.temporalKey : this.snapshotKey)
  }

  async #loadHeader(link: Link): Promise<Header> {
    const header = decryptHeader(await this.#keyring.blocks.get(link), link, this.temporalKey)
    if (!equalBytes(temporalKey(header.ratchet), this.temporalKey)) {
      throw blockError('INVALID_DATA', link, 'holds a ratchet that does not give the key of its node')
    }
    this.#keyring.earliest(header)
    return (this.#header = header)
  }

  async #entriesOf(block: PrivateBlock): Promise<Map<string, Revision>> {
    const entries = new Map<string, Revision>()
    if (block.entries.size === 0) return entries
    const home = this.isTemporal ? trackOf(this.#header ?? (await this.#loadHeader(block.header))) : undefined
    for (const [name, { id, snapshotKey, label, wrappedKey, rotations }] of block.entries) {
      const unwrapKey = (): Uint8Array => {
        const key = unwrap(this.temporalKey, wrappedKey)
        if (key?.length !== 32) throw blockError('INVALID_DATA', this.id, 'holds a key that does not unwrap')
        return key
      }
      const temporal =
        home === undefined ? {} : { temporalKey: unwrapKey, slot: { parent: this, home, name } }
      entries.set(name, new Revision(this.#keyring, id, { snapshotKey, label, rotations, ...temporal }))
    }
    return entries
  }

  /** Tells the keyring where this node's ratchet began, if the node itself shows that. */
  async #statesOrigin(): Promise<boolean> {
    const { memo, backlinks } = await this.load()
    const header = await this.header()
    this.#keyring.earliest(header)
    if (memo && distance(memo.origin, header.ratchet) !== undefined)
      this.#keyring.earliest({ ...header, ratchet: memo.origin })
    return memo !== undefined || backlinks.length === 0
  }

  /** Earlier keys of a node are in the Refs of its parent's earlier revisions. */
  async #searchParent({ parent, name }: Slot, track: string): Promise<void> {
    if (!parent) return
    const seen = new Set<string>([parent.id])
    const work = [parent]
    for (const directory of work) {
      const entry = (await directory.load()).entries.get(name)
      if (!entry || trackOf(await entry.header()) !== track) continue
      if (await entry.#statesOrigin()) return
      for (const older of (await directory.lineage()).parents) {
        if (!seen.has(older.id)) work.push(older as Revision)
        seen.add(older.id)
      }
      await breathe()
    }
  }

  #replaced({ replaces, header }: PrivateNode): Revision[] {
    return replaces.flatMap(({ id, proof }) => {
      const original = this.#keyring.met.get(id)
      const proven = original && unwrap(original.temporalKey, proof)
      return proven && equalBytes(proven, fromBinary(header)) ? [original] : []
    })
  }

  async #openBacklinks(): Promise<KeyedLink[]> {
    const { backlinks } = await this.load()
    const header = await this.header()
    // Noted even without backlinks: another branch may link back to this revision.
    let origin = this.#keyring.earliest(header)
    if (backlinks.some(({ steps }) => steps > (distance(origin, header.ratchet) ?? 0)))
      origin = await this.origin()
    const position = distance(origin, header.ratchet) ?? 0
    return backlinks.flatMap(({ steps, wrapped }) => {
      if (steps === 0 || steps > position) return []
      const key = temporalKey(advance(origin, position - steps))
      const id = openBacklink(wrapped, key, this.id)
      return id ? [{ id, temporalKey: key }] : []
    })
  }
}

/** rs-wnfs leaves backlinks on a moved node that no key opens. */
export function openBacklink(wrapped: Uint8Array, key: Uint8Array, node: Link): Link | undefined {
  const plain = unwrap(key, wrapped)
  return (
    plain && decodeCbor(plain, node, 'a node with valid backlinks', (value) => asLink(value, 'each backlink'))
  )
}
