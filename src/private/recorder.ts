/** Turns a tree of drafts into revisions: chooses each node's identity, encrypts it and files it in the forest. */
import { concat, fromBinary, toBinary } from '../blocks/bytes.ts'
import { encodeCbor } from '../blocks/cbor.ts'
import { withPath } from '../blocks/errors.ts'
import { type Link, RAW, toCid } from '../blocks/link.ts'
import { breathe, checkSignal, type Task } from '../blocks/task.ts'
import { deriveKey, randomBytes, seal, wrap, wrapper } from '../crypto/index.ts'
import { distinct, hasId } from '../history/graph.ts'
import { Draft, isOpen, storedVersions } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import { TreeGuard } from '../tree/walk.ts'
import { InlineContent, type PrivateContent } from './content.ts'
import type { ForestPair } from './forest/forest.ts'
import { encryptHeader, type Header, trackOf } from './keys/header.ts'
import { anchorsOf, identitiesOf, nativeIdentity } from './identity.ts'
import type { Keyring } from './keyring.ts'
import type { KeyedLink, Memo } from './memo.ts'
import { inumberFromSeed, labelOf } from './keys/names.ts'
import { type Backlink, encodePrivateBlock, type EntryRef, type PrivateBlock } from './node.ts'
import { distance, type Ratchet, ratchetFromSeed, snapshotKey, temporalKey } from './keys/ratchet.ts'
import { Revision } from './revision.ts'
import { ahead } from './search.ts'
import type { PrivateSection } from './section.ts'

const ADOPTION_CONTEXT = 'wnfs-sdk/1/seed of an adopted node'

/** The revision that a draft is about to become. */
interface Identity {
  readonly header: Header
  readonly origin: Ratchet
  /** Earlier revisions on the same track, which it supersedes. */
  readonly earlier: readonly Revision[]
  readonly absorbed?: readonly KeyedLink[]
}

interface Parent extends Identity {
  readonly track: string
}

export function newIdentity(
  keyring: Pick<Keyring, 'names'>,
  parentName: Uint8Array,
  seed = randomBytes(32),
): Identity {
  const inumber = inumberFromSeed(seed)
  const origin = ratchetFromSeed(seed)
  return {
    header: { inumber, ratchet: origin, name: keyring.names.add(parentName, inumber) },
    origin,
    earlier: [],
  }
}

export class Recorder {
  /** What the forest has to take in. */
  readonly pairs: ForestPair[] = []
  readonly #section: PrivateSection
  readonly #keyring: Keyring
  readonly #task: Task | undefined
  readonly #taken = new Set<string>()
  /** Revisions of this recording that are unchanged copies. */
  readonly #copies = new Set<Revision>()
  /** While a merge is recorded ahead of an edit: what each of its nodes became. */
  #recorded: Map<NodeRef, Revision> | undefined
  #guard!: TreeGuard

  constructor(section: PrivateSection, task?: Task) {
    this.#section = section
    this.#keyring = section.owner
    this.#task = task
  }

  /** `identity` is for the first revision of a new tree. */
  async record(top: NodeRef, path: string, identity?: Identity): Promise<Revision> {
    if (!(top instanceof Draft)) return top as Revision
    if (!top.marks.forced) await this.#recordMergeBelow(top, path)
    this.#guard = new TreeGuard([top], path)
    identity ??= await this.#continue(anchorsOf(top), top)
    return this.#write(top, identity, undefined, '', path)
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
    putOnRecorded(top, this.#recorded)
    this.#recorded = undefined
  }

  async #recordEntry(entry: NodeRef, parent: Parent, name: string, path: string): Promise<Revision> {
    const current = await this.#section.current(entry)
    if (current instanceof Revision && current.slot?.home === parent.track) return current
    // rs-wnfs wants each name built on its parent's, so a node from under another parent is written anew.
    const draft = current instanceof Draft ? current : await this.#section.relocate(current)
    if (current instanceof Revision) {
      draft.rotations = current.rotations
      if (draft.kind === 'directory') await this.#guard.enter(current, draft, path)
    }
    const revision = await this.#write(
      draft,
      await this.#identityUnder(parent, current, draft),
      parent,
      name,
      path,
    )
    this.#recorded?.set(entry, revision).set(current, revision)
    return revision
  }

  async #identityUnder(parent: Parent, source: NodeRef, draft: Draft): Promise<Identity> {
    const anchors: Revision[] = []
    for (const anchor of anchorsOf(source))
      if ((await anchor.load()).kind === draft.kind) anchors.push(anchor)
    const atHome = anchors.filter(({ slot }) => slot?.home === parent.track)
    if (atHome.length > 0) return this.#continue(atHome, draft)
    if (anchors.length === 0) return newIdentity(this.#keyring, parent.header.name)
    // Replicas that adopt one node under one parent must agree on its new secrets. The parent's first
    // key goes in so that neither the node's former holders nor the parent's later ones can derive them.
    const { inumber, ratchet } = (await this.#preferred(anchors))[0].header
    const seed = deriveKey(ADOPTION_CONTEXT, concat([temporalKey(parent.origin), inumber, ratchet.salt]))
    return this.#firstFree(newIdentity(this.#keyring, parent.header.name, seed))
  }

  /** The anchors on the track with the newest keys. Every replica breaks a tie the same way. */
  async #preferred(anchors: readonly Revision[]): Promise<{ anchor: Revision; header: Header }[]> {
    const all = await Promise.all(anchors.map(async (anchor) => ({ anchor, header: await anchor.header() })))
    if (all.length === 1) return all
    all.sort(
      (a, b) => b.anchor.rotations - a.anchor.rotations || (trackOf(a.header) < trackOf(b.header) ? 1 : -1),
    )
    return all.filter(({ header }) => trackOf(header) === trackOf(all[0].header))
  }

  async #continue(anchors: readonly Revision[], draft: Draft): Promise<Identity> {
    const onTrack = await this.#preferred(anchors)
    const earlier = onTrack.map(({ anchor }) => anchor)
    let { header } = onTrack[0]
    for (const parent of draft.parents.flatMap(storedVersions) as Revision[]) {
      if (trackOf(await parent.header()) === trackOf(header)) earlier.push(parent)
    }
    for (const revision of earlier) {
      const other = await revision.header()
      if (distance(header.ratchet, other.ratchet)) header = other
    }
    const identity = await this.#firstFree({
      header: ahead(header, 1),
      origin: await earlier[0].origin(),
      earlier,
    })
    return { ...identity, absorbed: await this.#absorbed(anchors, onTrack[0].anchor) }
  }

  /** The tracks that lost to the winner's by no more than a tie-break, now or earlier. */
  async #absorbed(anchors: readonly Revision[], winner: Revision): Promise<KeyedLink[]> {
    const absorbed = new Map<string, Revision>()
    for (const anchor of anchors) {
      const track = trackOf(await anchor.header())
      if (anchor.rotations < winner.rotations || this.#section.isRetired(track)) continue
      absorbed.set(track, anchor)
      for (const link of (await anchor.load()).memo?.absorbed ?? []) {
        const earlier = Revision.of(this.#keyring, link)
        absorbed.set(trackOf(await earlier.header()), earlier)
      }
    }
    absorbed.delete(trackOf(await winner.header()))
    return [...absorbed.values()].map(keyedLink)
  }

  /** Steps past revisions of branches that were left behind, so that the last one is always the one that counts. */
  async #firstFree(wanted: Identity): Promise<Identity> {
    const { search } = this.#section
    const earlier = [...wanted.earlier]
    let { header } = wanted
    let passed: Header | undefined
    const keyOf = ({ ratchet }: Header): string => toBinary(ratchet.small)
    while ((await search.values(header)).length > 0 || this.#taken.has(keyOf(header))) {
      passed = header
      header = ahead(header, 1)
      await breathe()
    }
    this.#taken.add(keyOf(header))
    for (const node of passed ? await search.nodesAt(passed) : [])
      if ((await node.load()).memo) earlier.push(node)
    return { header, origin: wanted.origin, earlier }
  }

  async #write(
    draft: Draft,
    identity: Identity,
    parent: Parent | undefined,
    name: string,
    path: string,
  ): Promise<Revision> {
    const { blocks } = this.#keyring
    const { header } = identity
    const key = temporalKey(header.ratchet)
    const children = await this.#recordEntries(draft, identity, path)
    const memo = await this.#memoOf(draft, identity)
    const block = await this.#blockOf(draft, identity, children, memo, key)
    const sealed = seal(snapshotKey(key), encodePrivateBlock(block))
    const id = blocks.stage(RAW, sealed)
    const { name: revisionName, label } = this.#keyring.revisionName(header)
    this.pairs.push({ name: revisionName, label, values: [block.header, id] })

    const slot = parent && { home: parent.track, name }
    const placement = { label, header, slot, rotations: draft.rotations }
    const revision = Revision.of(this.#keyring, { id, temporalKey: key }, placement)
    if (block.copyOf) this.#copies.add(revision)
    if (draft.kind === 'directory') revision.remember(block, children, memo, sealed.length)
    if (memo.parents.length === 1) storedParentsOf(draft)[0].forget()
    if (blocks.isFull) await blocks.flush()
    checkSignal(this.#task?.signal)
    await breathe()
    return revision
  }

  async #memoOf(draft: Draft, identity: Identity): Promise<Memo> {
    const { origin, absorbed = [] } = identity
    const parents = storedParentsOf(draft).map(keyedLink)
    return { epoch: this.#section.epoch, origin, parents, pure: await isPure(draft, identity), absorbed }
  }

  /** Stages the header, to which the block links. */
  async #blockOf(
    draft: Draft,
    identity: Identity,
    children: Map<string, Revision>,
    memo: Memo,
    key: Uint8Array,
  ): Promise<PrivateBlock> {
    const header = this.#keyring.blocks.stage(RAW, encryptHeader(identity.header, key))
    const replaced = memo.parents.filter((older) => !hasId(identity.earlier, older))
    return {
      kind: draft.kind,
      header,
      replaces: replaced.map((older) => ({
        id: older.id,
        proof: wrap(older.temporalKey, fromBinary(header)),
      })),
      backlinks: await backlinksTo(identity),
      metadata: draft.metadata,
      entries: await entryRefs(children, key),
      content: draft.content && (await this.#file(draft.content as PrivateContent, identity.header.name)),
      mergeHistory: memo.pure ? memo.parents.map(({ id }) => id).sort() : undefined,
      conflicts: draft.conflicts.flatMap(storedVersions) as Revision[],
      copyOf: this.#originalOf(draft, children),
      identities: await storedIdentities(draft, identity.header),
      marks: draft.pure && !memo.pure ? { ...draft.marks, derived: 'tree' } : draft.marks,
      memo: this.#keyring.memos!.sealMemo(memo, header),
    }
  }

  /** A copy is unchanged only if all that is below it is. */
  #originalOf(draft: Draft, children: Map<string, Revision>): Link | undefined {
    const isUnchanged = ([name, entry]: [string, NodeRef]): boolean =>
      entry === children.get(name) || this.#copies.has(children.get(name)!)
    return draft.copyOf && [...draft.entries].every(isUnchanged) ? (draft.copyOf as Link) : undefined
  }

  async #recordEntries(draft: Draft, identity: Identity, path: string): Promise<Map<string, Revision>> {
    const children = new Map<string, Revision>()
    const parent = { ...identity, track: trackOf(identity.header) }
    for (const [name, entry] of draft.entries) {
      try {
        const isAtHome = entry instanceof Revision && entry.slot?.home === parent.track
        children.set(name, isAtHome ? entry : await this.#recordEntry(entry, parent, name, `${path}/${name}`))
      } catch (error) {
        throw withPath(error, `${path}/${name}`)
      }
    }
    return children
  }

  /** Names the blocks of new content after the file that it went into. */
  async #file(content: PrivateContent, fileName: Uint8Array): Promise<PrivateContent> {
    if (content instanceof InlineContent || !content.unfiled) return content
    const { names } = this.#keyring
    const baseName = names.contentBase(fileName, content.key)
    for (const [index, link] of content.unfiled.entries()) {
      const name = names.contentBlock(baseName, content.key, index)
      this.pairs.push({ name, label: labelOf(name), values: [link] })
      checkSignal(this.#task?.signal)
      await breathe()
    }
    return { ...content, baseName, unfiled: undefined }
  }
}

/** Makes an edit link to the revisions that the nodes it was made on have become. */
function putOnRecorded(draft: Draft, recorded: ReadonlyMap<NodeRef, Revision>): void {
  const stored = (ref: NodeRef): NodeRef => recorded.get(ref) ?? ref
  // A pure copy names the versions that it stands for, and not their recording.
  if (!draft.pure) draft.parents = draft.parents.map(stored)
  draft.peers &&= draft.peers.map(stored)
  for (const [name, entry] of draft.entries) {
    if (isOpen(entry)) putOnRecorded(entry, recorded)
    else if (recorded.has(entry)) draft.setEntry(name, stored(entry))
  }
}

/** A plain value, so that a cached memo keeps no chain of earlier revisions alive. */
function keyedLink({ id, temporalKey: key }: Revision): KeyedLink {
  return { id, temporalKey: key }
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
async function isPure(draft: Draft, { earlier }: Identity): Promise<boolean> {
  if (!draft.pure || draft.parents.some((parent) => parent instanceof Draft)) return false
  if (draft.kind === 'file') return true
  // A directory under a new identity has children under new ones, which merging its heads again would lose.
  if (earlier.length === 0 || draft.parents.length < 2) return false
  if (!draft.united) return true
  // Revisions of one node have a common ancestor. If none was found, this key does not reach it.
  const headers = await Promise.all(draft.parents.map((parent) => (parent as Revision).header()))
  return new Set(headers.map(trackOf)).size === headers.length
}

async function backlinksTo({ header, earlier }: Identity): Promise<Backlink[]> {
  const backlinks: Backlink[] = []
  for (const revision of distinct(earlier)) {
    const steps = distance((await revision.header()).ratchet, header.ratchet)
    if (steps) backlinks.push({ steps, wrapped: wrap(revision.temporalKey, encodeCbor(toCid(revision.id))) })
  }
  return backlinks.sort((a, b) => a.steps - b.steps || (toBinary(a.wrapped) < toBinary(b.wrapped) ? -1 : 1))
}

async function entryRefs(
  children: Map<string, Revision>,
  parentKey: Uint8Array,
): Promise<Map<string, EntryRef>> {
  const refs = new Map<string, EntryRef>()
  if (children.size === 0) return refs
  const wrapKey = wrapper(parentKey)
  for (const [name, child] of children) {
    const label = child.knownLabel ?? (await child.label())
    refs.set(name, {
      id: child.id,
      snapshotKey: child.snapshotKey,
      rotations: child.rotations,
      label,
      wrappedKey: wrapKey(child.temporalKey),
    })
    if (refs.size % 256 === 0) await breathe()
  }
  return refs
}
