/** Turns a tree of drafts into revisions: encrypts each node, and lists what the forest has to take in. */
import { withPath } from '../blocks/errors.ts'
import { type Link, RAW } from '../blocks/link.ts'
import { breathe, checkSignal, type Task } from '../blocks/task.ts'
import { seal } from '../crypto/index.ts'
import { Draft, isOpen, storedVersions } from '../tree/draft.ts'
import { atHand, listAll, WideEntries } from '../tree/entries.ts'
import type { NodeRef } from '../tree/node.ts'
import { TreeGuard } from '../tree/walk.ts'
import type { PrivateContent } from './content.ts'
import type { SnapshotRef, WrappedLevel } from './entries.ts'
import type { ForestPair } from './forest/forest.ts'
import { anchorsOf, identitiesOf, nativeIdentity } from './identity.ts'
import type { Keyring } from './keyring.ts'
import { type Address, addressOfEntry, wrapAddress } from './keys/address.ts'
import { encryptHeader, type Header, trackOf } from './keys/header.ts'
import { snapshotKey, temporalKey } from './keys/ratchet.ts'
import { isSamePath, linksTo, type Position } from './links.ts'
import type { KeyedLink, Memo } from './memo.ts'
import { type NextRevision, RevisionChooser } from './next-revision.ts'
import { encodePrivateBlock, type PrivateBlock } from './node.ts'
import { PathKeys } from './path-keys.ts'
import { type Path, Revision } from './revision.ts'
import type { PrivateSection } from './section.ts'
import { isOnTrack, type Listed, writeEntries } from './shard-writer.ts'

/** A draft, and the revision that it is about to become. */
interface Target extends Position {
  readonly draft: Draft
  readonly next: NextRevision
  readonly track: string
  readonly directory: Target | undefined
  readonly address: Address | undefined
  readonly keys: () => Path
  /** For messages. */
  readonly path: string
  /** Whether all that was recorded below it so far is an unchanged copy. */
  hasOnlyCopies: boolean
}

const NOTHING_LISTED: Listed = { level: new Map(), childKeys: new Map() }

export class Recorder {
  /** What the forest has to take in. */
  readonly pairs: ForestPair[] = []
  readonly #section: PrivateSection
  readonly #keyring: Keyring
  readonly #task: Task | undefined
  readonly #chooser: RevisionChooser
  /** While a merge is recorded ahead of an edit: what each of its nodes became. */
  #recorded: Map<NodeRef, Revision> | undefined
  #guard!: TreeGuard

  constructor(section: PrivateSection, task?: Task) {
    this.#section = section
    this.#keyring = section.keyring
    this.#task = task
    this.#chooser = new RevisionChooser(section)
  }

  /** `next` is for the first revision of a new tree. */
  async record(top: NodeRef, path: string, next?: NextRevision): Promise<Revision> {
    if (!(top instanceof Draft)) return top as Revision
    if (!top.marks.forced) await this.#recordMergeBelow(top, path)
    this.#guard = new TreeGuard([top], path)
    const keys = anchorsOf(top).at(0)?.path ?? PathKeys.top<Revision>()
    const place = {
      names: [],
      directory: undefined,
      address: this.#section.ledger!.address,
      keys: () => keys,
      path,
    }
    return this.#write(targetOf(top, next ?? (await this.#chooser.ofTop(top)), place))
  }

  /**
   * An edit of a merge that is only in memory makes two revisions. The history then shows each for what it is,
   * and a later merge finds the base that this writer saw.
   */
  async #recordMergeBelow(top: Draft, path: string): Promise<void> {
    const [merge] = top.parents
    if (!isOpen(top) || !(merge instanceof Draft)) return
    this.#recorded = new Map()
    this.#recorded.set(merge, await this.record(merge, path))
    await putOnRecorded(top, this.#recorded)
    this.#recorded = undefined
  }

  async #recordEntries(directory: Target, key: Uint8Array): Promise<Listed> {
    const { draft, track, path } = directory
    if (draft.kind === 'file') return NOTHING_LISTED
    const record = (name: string, entry: NodeRef): Revision | Promise<Revision> =>
      entry instanceof Revision && entry.home === track
        ? entry
        : this.#recordEntry(entry, directory, name).catch((error: unknown) => {
            throw withPath(error, `${path}/${name}`)
          })
    const { isCompact } = this.#section
    return writeEntries(
      { blocks: this.#keyring.blocks, pairs: this.pairs, isCompact, track, record },
      draft.entries,
      key,
    )
  }

  async #recordEntry(entry: NodeRef, directory: Target, name: string): Promise<Revision> {
    const path = `${directory.path}/${name}`
    // rs-wnfs wants each name built on its parent's, so a node from under another parent is written anew.
    const draft = entry instanceof Draft ? entry : await this.#section.relocate(entry)
    if (draft !== entry) {
      draft.rotations = entry.rotations
      // Each device that records this merge makes a copy of its own, and all of them stand for the original.
      draft.pure ||= directory.draft.pure || Boolean(directory.draft.marks.derived)
      if (draft.kind === 'directory') await this.#guard.enter(entry, draft, path)
    }
    const next = await this.#chooser.under(directory.next, entry, draft)
    const address = directory.address && addressOfEntry(directory.address, directory.next.header, name)
    const place = {
      names: [...directory.names, name],
      directory,
      address,
      keys: () => directory.keys().child(name),
      path,
    }
    const revision = await this.#write(targetOf(draft, next, place))
    this.#recorded?.set(entry, revision)
    return revision
  }

  async #write(target: Target): Promise<Revision> {
    const { blocks } = this.#keyring
    const {
      draft,
      next: { header },
      directory,
    } = target
    const key = temporalKey(header.ratchet)
    const { level, childKeys } = await this.#recordEntries(target, key)
    const { block, memo } = await this.#blockOf(target, level, key)
    const forRelease = { pure: block.mergeHistory !== undefined, isAlone: this.#section.ledger!.isAlone }
    const about = { header: block.header, forRelease: block.isCompact ? undefined : forRelease }
    const plain = this.#keyring.memos!.withMemo(
      (bytes) => encodePrivateBlock(Object.assign(block, { memo: bytes })),
      memo,
      about,
    )
    const sealed = seal(snapshotKey(key), plain)
    const id = blocks.stage(RAW, sealed)
    const { name, label } = this.#keyring.revisionName(header)
    this.pairs.push({ name, label, values: [block.header, id] })

    const placement = { label, header, path: target.keys, home: directory?.track, rotations: draft.rotations }
    const revision = Revision.of(this.#keyring, { id, temporalKey: key }, placement)
    if (directory && !block.copyOf) directory.hasOnlyCopies = false
    if (draft.kind === 'directory')
      revision.remember({ block, openMemo: () => memo, header, childKeys, bytes: sealed.length })
    if (memo.parents.length === 1) storedParentsOf(draft)[0].forget()
    if (blocks.isFull) await blocks.flush()
    checkSignal(this.#task?.signal)
    await breathe()
    return revision
  }

  /** Stages the header, to which the block links. */
  async #blockOf(
    target: Target,
    entries: WrappedLevel,
    key: Uint8Array,
  ): Promise<{ block: PrivateBlock; memo: Memo }> {
    const { draft, next, address } = target
    const header = this.#keyring.blocks.stage(RAW, encryptHeader(next.header, key))
    const links = await linksTo(storedParentsOf(draft), next, target, header)
    const parents = links.forMemo
    const memo = {
      origin: this.#section.isCompact && next.earlier.length === 0 ? undefined : next.origin,
      parents,
      absorbed: next.absorbed?.anchors.map(keyedLink) ?? [],
      isBound: true,
      isFrail: !target.directory && this.#section.ledger!.isFrail,
    }
    const pure = await isPure(draft, next)
    const block = {
      backlinks: links.backlinks,
      replaces: links.replaces,
      parents: links.parents,
      kind: draft.kind,
      isCompact: this.#section.isCompact,
      header,
      metadata: draft.metadata,
      entries,
      content: draft.content && (await this.#file(draft.content as PrivateContent, next.header)),
      mergeHistory: pure ? parents.map(({ id }) => id).sort() : undefined,
      conflicts: draft.conflicts.flatMap(storedVersions).map((version) => snapshotRef(version as Revision)),
      copyOf: target.hasOnlyCopies ? (draft.copyOf as Link | undefined) : undefined,
      identities: await storedIdentities(draft, next.header),
      absorbed: next.absorbed?.tags ?? [],
      nested: target.directory !== undefined,
      address: address && wrapAddress(address, key),
      marks: draft.pure && !pure ? { ...draft.marks, derived: 'tree' as const } : draft.marks,
      memo: undefined,
    }
    return { block, memo }
  }

  async #file(unfiled: PrivateContent, { name }: Header): Promise<PrivateContent> {
    const { content, pairs } = await this.#section.content.file(unfiled, name, this.#task)
    for (const pair of pairs) this.pairs.push(pair)
    return content
  }
}

function targetOf(
  draft: Draft,
  next: NextRevision,
  place: Omit<Target, 'draft' | 'next' | 'track' | 'before' | 'hasOnlyCopies'>,
): Target {
  const wasHere = (parent: Revision): boolean => isSamePath(parent.path.names, place.names)
  const before =
    draft.kind === 'directory' ? (next.earlier.at(0) ?? storedParentsOf(draft).find(wasHere)) : undefined
  return { draft, next, track: trackOf(next.header), before, hasOnlyCopies: true, ...place }
}

/** Makes an edit link to the revisions that the nodes it was made on have become. */
async function putOnRecorded(draft: Draft, recorded: ReadonlyMap<NodeRef, Revision>): Promise<void> {
  const stored = (ref: NodeRef): NodeRef => recorded.get(ref) ?? ref
  // A pure copy names the versions that it stands for, and not their recording.
  if (!draft.pure) draft.parents = draft.parents.map(stored)
  draft.peers &&= draft.peers.map(stored)
  const [parent] = draft.parents
  // What is in its shards was recorded too, if the directory got new keys.
  const keepsShards =
    draft.entries instanceof WideEntries &&
    parent instanceof Revision &&
    isOnTrack(draft.entries, trackOf(await parent.header()))
  for (const [name, entry] of keepsShards ? atHand(draft.entries) : await listAll(draft.entries)) {
    if (isOpen(entry)) await putOnRecorded(entry, recorded)
    else if (entry && recorded.has(entry)) draft.setEntry(name, stored(entry))
  }
}

/** A plain value, so that a cached memo keeps no chain of earlier revisions alive. */
function keyedLink({ id, temporalKey: key }: Revision): KeyedLink {
  return { id, temporalKey: key }
}

function snapshotRef({ id, snapshotKey: key }: Revision): SnapshotRef {
  return { id, snapshotKey: key }
}

/** Each once, in the order of the draft's parents. */
function storedParentsOf(draft: Draft): Revision[] {
  const all = draft.parents.flatMap(storedVersions) as Revision[]
  return all.filter((parent, index) => all.findIndex(({ id }) => id === parent.id) === index)
}

/** None where the header says as much, so that most nodes store nothing. */
async function storedIdentities(draft: Draft, header: Header): Promise<readonly string[] | undefined> {
  const identities = await identitiesOf([draft])
  return identities.every((identity) => identity === nativeIdentity(header)) ? undefined : identities
}

/** Whether another reader would come to the same node from the same heads. */
async function isPure(draft: Draft, { earlier }: NextRevision): Promise<boolean> {
  if (!draft.pure || draft.parents.some((parent) => parent instanceof Draft)) return false
  if (draft.kind === 'file') return true
  // A directory under a new next has children under new ones, which merging its heads again would lose.
  if (earlier.length === 0 || draft.parents.length < 2) return false
  if (!draft.united) return true
  // Revisions of one node have a common ancestor. If none was found, this key does not reach it.
  const headers = await Promise.all(draft.parents.map((parent) => (parent as Revision).header()))
  return new Set(headers.map(trackOf)).size === headers.length
}
