/** The private section behind the interface that the merge, the diff and the editor use. */
import { utf8 } from '../blocks/bytes.ts'
import { linkFor, RAW } from '../blocks/link.ts'
import { breathe, type Task } from '../blocks/task.ts'
import { headsOf } from '../history/graph.ts'
import { highestFirst } from '../history/stored-version.ts'
import { mergeTrees } from '../merge/merge.ts'
import { sortNames } from '../tree/names.ts'
import { Draft, isOpen } from '../tree/draft.ts'
import type { Content, NodeRef } from '../tree/node.ts'
import { type Bytes, childOf, type Contest, type Section, type Succession } from '../tree/section.ts'
import { loadAt } from '../tree/walk.ts'
import { ContentReader, type PrivateContent, writePrivateContent } from './content.ts'
import type { Forest } from './forest/forest.ts'
import { trackOf } from './keys/header.ts'
import { anchorsOf, chooseSuccession, identitiesOf } from './identity.ts'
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
    // Ciphertexts are random, so an id from what the draft links to stands in for the CID, the same everywhere.
    const entries = sortNames(draft.entries.keys()).map((name) => `${name}/${draft.entries.get(name)!.id}`)
    const links = [...draft.parents, ...draft.conflicts].map(({ id }) => id)
    draft.id = linkFor(RAW, utf8([...links, ...entries].join()))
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
    copy.identities = await identitiesOf([ref])
    copy.rotations = (ref.rotations ?? 0) + 1
    return copy
  }

  /** All of it is drafted now, since a later edit inside it would otherwise pass for one of the original. */
  async duplicate(ref: NodeRef, path: string): Promise<Draft> {
    const copy = Object.assign(await this.relocate(ref), { identities: [] })
    const original = await loadAt(ref, path)
    for (const name of original.entries.keys()) {
      const child = await this.duplicate((await childOf(this, original, name))!, `${path}/${name}`)
      // New keys above it are enough to tell a merge that these are the newer ones.
      copy.setEntry(name, Object.assign(child, { rotations: 0 }))
    }
    await breathe()
    return copy
  }

  identitiesOf(refs: readonly NodeRef[]): Promise<readonly string[]> {
    return identitiesOf(refs)
  }

  succession(contest: Contest): Promise<Succession> {
    return chooseSuccession(contest, this.#retired)
  }

  async place(merged: NodeRef, succession: Succession): Promise<NodeRef> {
    let draft = merged
    if (!(draft instanceof Draft)) {
      const copy = await this.relocate(merged)
      copy.pure = true
      draft = this.seal(copy)
    }
    return Object.assign(draft, succession)
  }

  isRetired(track: string): boolean {
    return this.#retired.has(track)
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
      const newest = this.state.linear ? await this.search.newest(header, anchor) : undefined
      if (newest?.length === 1 && newest[0].id !== anchor.id && entry === anchor) return newest[0]
      const tips = newest ?? (await this.search.tips({ ...header, ratchet: await anchor.origin() }, anchor))
      for (const link of (await anchor.load()).memo?.absorbed ?? []) {
        const absorbed = Revision.of(this.owner, link)
        const from = { ...(await absorbed.header()), ratchet: await absorbed.origin() }
        tips.push(...(await this.search.tips(from, { rotations: anchor.rotations })))
      }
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
}
