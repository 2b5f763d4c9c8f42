import { concat, fromBinary, toBinary } from '../blocks/bytes.ts'
import type { Task } from '../blocks/task.ts'
import { sha256 } from '../crypto/index.ts'
import { bestCommonAncestors, descendsFrom, headsOf } from '../history/graph.ts'
import { highestFirst } from '../history/stored-version.ts'
import { mergeTrees, mostRotations } from '../merge/merge.ts'
import { type Bytes, type Content, Draft, isOpen, type NodeRef, type Section } from '../merge/node.ts'
import { ContentReader, type PrivateContent, writePrivateContent } from './content.ts'
import type { Forest } from './forest.ts'
import { trackOf } from './header.ts'
import type { Keyring } from './keyring.ts'
import { Revision } from './revision.ts'
import { RevisionSearch } from './search.ts'

export interface ForestState {
  readonly forest: Forest
  /** The current epoch, then some that it includes; see memo.ts. */
  readonly epochs: readonly string[]
  /** The log shows that nothing in the forest has forked. */
  readonly linear: boolean
  readonly applyDeletes: boolean
}

/** The stored revisions whose identity a node continues. */
export function anchorsOf(ref: NodeRef): Revision[] {
  return ref instanceof Draft ? (ref.peers ?? ref.parents).flatMap(anchorsOf) : [ref as Revision]
}

/** One forest as one key sees it. Merges that it finds stay drafts in memory until a write records them. */
export class PrivateSection implements Section {
  readonly owner: Keyring
  readonly state: ForestState
  readonly epoch: string
  readonly search: RevisionSearch
  readonly #content: ContentReader
  readonly #current = new WeakMap<NodeRef, Promise<NodeRef>>()
  /** Tracks whose keys were replaced. What their former holders write there is not applied. */
  readonly #retired = new Set<string>()

  constructor(keyring: Keyring, state: ForestState) {
    this.owner = keyring
    this.state = state
    this.epoch = state.epochs[0]
    this.search = new RevisionSearch(keyring, state.forest)
    this.#content = new ContentReader(keyring.blocks, state.forest, keyring.names)
  }

  writeContent(bytes: Bytes, task: Task): Promise<Content> {
    return writePrivateContent(this.owner.blocks, bytes, task)
  }

  readContent(content: Content, start: number, end: number): AsyncIterable<Uint8Array> {
    return this.#content.read(content as PrivateContent, start, end)
  }

  sizeOf(content: Content): Promise<number> {
    return this.#content.size(content as PrivateContent)
  }

  seal(draft: Draft): NodeRef {
    // Ciphertexts are random, so an id from the parents stands in for the CID and keeps tie-breaks equal everywhere.
    draft.id = `merge ${toBinary(sha256(concat(draft.parents.map(({ id }) => fromBinary(id)))))}`
    draft.sealed = true
    return draft
  }

  async current(entry: NodeRef): Promise<NodeRef> {
    if (entry instanceof Draft ? !entry.sealed : !(entry as Revision).isTemporal) return entry
    if (entry instanceof Revision && this.#retired.size === 0 && (await this.#isUpToDate(entry))) return entry
    let current = this.#current.get(entry)
    if (!current) {
      current = this.#withSideWrites(entry)
      this.#current.set(entry, current)
      current.catch(() => this.#current.delete(entry))
    }
    return current
  }

  /**
   * The copy gets a new identity and keys that no earlier holder can derive. A file's copy is a
   * pure merge of the original, so that the merge takes the two for one version, as in public.
   */
  async relocate(ref: NodeRef): Promise<Draft> {
    const node = await ref.load()
    const copy = new Draft(node, [ref])
    if (isOpen(ref)) {
      Object.assign(copy, { parents: ref.parents, pure: ref.pure, marks: ref.marks, copyOf: ref.copyOf })
    } else {
      copy.copyOf = node.copyOf ?? (ref instanceof Revision ? ref.id : undefined)
      copy.pure = node.kind === 'file'
      if (copy.pure) copy.parents = highestFirst(await headsOf(ref))
    }
    copy.peers = []
    copy.rotations = (ref.rotations ?? 0) + 1
    return copy
  }

  /** An entry that was deleted or replaced is no peer: its holders must not see what took its name. */
  async peers(offered: readonly NodeRef[], heads: readonly NodeRef[]): Promise<NodeRef[]> {
    const peers: NodeRef[] = []
    for (const entry of offered) {
      const versions = await headsOf(entry)
      let isContinued = versions.some(({ id }) => heads.some((head) => head.id === id))
      for (const version of versions)
        for (const head of heads) isContinued ||= await descendsFrom(head, version)
      if (isContinued) peers.push(entry)
    }
    await this.#retireReplaced(peers, heads)
    return peers
  }

  async place(merged: NodeRef, peers: readonly NodeRef[]): Promise<NodeRef> {
    let draft = merged
    if (!(draft instanceof Draft)) {
      const copy = await this.relocate(merged)
      copy.pure = true
      draft = this.seal(copy)
    }
    return Object.assign(draft, { peers, rotations: mostRotations(peers) })
  }

  async #isUpToDate(revision: Revision): Promise<boolean> {
    return (
      this.owner.searched.get(revision.id) === this.epoch ||
      (await revision.load()).memo?.epoch === this.epoch
    )
  }

  async #withSideWrites(entry: NodeRef): Promise<NodeRef> {
    const found: Revision[] = []
    for (const anchor of await this.#anchorsToSearch(entry)) {
      const header = await anchor.header()
      const tips = this.state.linear
        ? await this.search.newest(header, anchor)
        : await this.search.tips({ ...header, ratchet: await anchor.origin() }, anchor)
      if (this.state.linear && tips.length === 1 && tips[0].id !== anchor.id && entry === anchor)
        return tips[0]
      // What this key wrote is known to the parent, or was left behind on purpose.
      for (const tip of tips) if (tip.id !== anchor.id && !(await tip.load()).memo) found.push(tip)
    }
    const current = await mergeTrees(this, [entry, ...found], '/private', this.state)
    if (current === entry && entry instanceof Revision && this.#retired.size === 0)
      this.owner.searched.set(entry.id, this.epoch)
    if (current !== entry) this.#current.set(current, Promise.resolve(current))
    return current
  }

  /** One anchor for each track that may hold side writes which the entry lacks. */
  async #anchorsToSearch(entry: NodeRef): Promise<Revision[]> {
    const stale = new Map<string, Revision>()
    const upToDate = new Set<string>()
    for (const anchor of anchorsOf(entry)) {
      const track = trackOf(await anchor.header())
      if (anchor.slot && this.#retired.has(anchor.slot.home)) this.#retired.add(track)
      if (await this.#isUpToDate(anchor)) upToDate.add(track)
      stale.set(track, anchor)
    }
    return [...stale]
      .filter(([track]) => !upToDate.has(track) && !this.#retired.has(track))
      .map(([, anchor]) => anchor)
  }

  async #retireReplaced(peers: readonly NodeRef[], heads: readonly NodeRef[]): Promise<void> {
    const rotations = mostRotations(peers)
    if (rotations === 0) return
    const newest = peers.filter((peer) => peer.rotations === rotations)
    const live = await Promise.all(
      newest.flatMap(anchorsOf).map(async (anchor) => trackOf(await anchor.header())),
    )
    // A file's heads may be the originals of copies, which live on elsewhere.
    const directories = []
    for (const head of heads) if ((await head.load()).kind === 'directory') directories.push(head)
    for (const other of [...peers, ...directories].flatMap(anchorsOf)) {
      const track = trackOf(await other.header())
      if (live.includes(track)) continue
      const [version] = await headsOf<NodeRef>(other)
      for (const rotated of await headsOf(...newest)) {
        if ((await bestCommonAncestors(version, rotated)).length > 0) this.#retired.add(track)
      }
    }
  }
}
