/** Opening the tree that an access key leads to, and making a new one. */
import type { Blocks } from '../blocks/blocks.ts'
import { equalBytes } from '../blocks/bytes.ts'
import { WnfsError } from '../blocks/errors.ts'
import { type Link, toCid } from '../blocks/link.ts'
import type { Task } from '../blocks/task.ts'
import { unseal } from '../crypto/index.ts'
import { headsOf } from '../history/graph.ts'
import { forestHash, LogRef } from '../history/log.ts'
import { mergeTrees } from '../merge/merge.ts'
import type { Metadata } from '../tree/metadata.ts'
import { Draft } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import type { Subtree } from '../tree/section.ts'
import { MergeReport } from '../merge/report.ts'
import type { AccessKey } from './keys/access-key.ts'
import { Forest } from './forest/forest.ts'
import type { Header } from './keys/header.ts'
import { Keyring } from './keyring.ts'
import type { Bookmark } from './memo.ts'
import { Names } from './keys/names.ts'
import { distance, snapshotKey, temporalKey } from './keys/ratchet.ts'
import { newIdentity, Recorder } from './recorder.ts'
import { Revision } from './revision.ts'
import { ahead, RevisionSearch } from './search.ts'
import { type ForestState, PrivateSection } from './section.ts'

/** How far back the log is read for a bookmark before the search starts at the key instead. */
const MAX_ENTRIES_SEARCHED = 1000

/** What a root says of its private section. */
export interface PrivateLinks {
  readonly forest: Link
  readonly privateLog?: Link
  /** Present if the forest holds more than the log accounts for: the part that it does account for. */
  readonly loggedForest?: Link
  readonly applyDeletes: boolean
}

export interface PrivateTree extends Subtree {
  readonly section: PrivateSection
  /** What merging the top's unmerged revisions found. */
  readonly report: MergeReport
}

export interface OpenTreeOptions {
  /** Where the tree is shown. */
  readonly path: string
  /** Merge unmerged revisions under this policy, and not under the root's. */
  readonly oneOffApply?: boolean
  readonly task?: Task
}

/** Whether the log accounts for the whole forest. */
export async function isLogged(blocks: Blocks, links: PrivateLinks): Promise<boolean> {
  if (!links.privateLog || links.loggedForest) return false
  const { hash } = await new LogRef(blocks, links.privateLog).load()
  return !hash || equalBytes(hash, forestHash(links.forest))
}

export async function openKeyring(blocks: Blocks, forestLink: Link, key: AccessKey): Promise<Keyring> {
  const forest = await Forest.load(blocks, forestLink)
  await checkKey(blocks, forest, key)
  return new Keyring(blocks, key, forest.setup)
}

async function checkKey(blocks: Blocks, forest: Forest, key: AccessKey): Promise<void> {
  const isThere = (await forest.get(key.label)).includes(key.content)
  if (isThere && unseal(key.snapshotKey, await blocks.get(key.content))) return
  const reason = 'it belongs to another file system, or to a later version of this one'
  throw new WnfsError('WRONG_KEY', `The key opens nothing here: ${reason}`, { cid: toCid(forest.link) })
}

export async function openTree(
  keyring: Keyring,
  links: PrivateLinks,
  { path, oneOffApply, task }: OpenTreeOptions,
): Promise<PrivateTree> {
  const { blocks, key, memos } = keyring
  const forest = await Forest.load(blocks, links.forest)
  await checkKey(blocks, forest, key)
  const first = new Revision(keyring, key.content, key)
  const { tips, epochs, linear } = memos ? await findTips(keyring, forest, links, first) : SNAPSHOT
  const { applyDeletes } = links
  const section = new PrivateSection(keyring, { forest, epochs, linear, applyDeletes })
  const rules = { applyDeletes: oneOffApply ?? applyDeletes, oneOff: oneOffApply !== undefined, task }
  const report = new MergeReport()
  const ref = await mergeTrees(section, tips.length > 0 ? tips : [first], path, rules, report)
  return { section, ref, report }
}

/** The unmerged revisions of a key's own node, and what finding them showed about the forest. */
interface Tips extends Pick<ForestState, 'epochs' | 'linear'> {
  readonly tips: readonly NodeRef[]
}

/** A snapshot key opens the revision that it names, and no later one. */
const SNAPSHOT: Tips = { tips: [], epochs: ['snapshot'], linear: true }

/** Takes the log's bookmarks where they are up to date, and otherwise searches the forest. */
async function findTips(
  keyring: Keyring,
  forest: Forest,
  links: PrivateLinks,
  first: Revision,
): Promise<Tips> {
  const start = await first.header()
  keyring.earliest(start)
  const search = new RevisionSearch(keyring, forest)
  const complete = await isLogged(keyring.blocks, links)
  const { bookmarks, isDirect, isClosed, isLinear } = await findBookmarks(keyring, links.privateLog)
  const marked = bookmarks.map(({ top }) => Revision.of(keyring, top))
  const headers = await headersInOrder(marked, start)
  if (complete && isDirect && (await areNewest(headers, search)))
    return { tips: marked, epochs: keyring.memos!.joinEpochs(bookmarks), linear: isLinear }

  const from = complete && isClosed && !isDirect ? headers[0] : start
  const newest = complete && isLinear ? await search.newest(from) : undefined
  return {
    tips: newest ?? (await search.tips(from)),
    epochs: keyring.memos!.newEpoch(forest.link, bookmarks),
    linear: newest !== undefined,
  }
}

async function headersInOrder(revisions: readonly Revision[], start: Header): Promise<Header[]> {
  const headers = await Promise.all(revisions.map((revision) => revision.header()))
  return headers.sort((a, b) => distance(start.ratchet, a.ratchet)! - distance(start.ratchet, b.ratchet)!)
}

/** A merged log has no hash to check, so the cheap sign of an unlogged write is checked instead. */
async function areNewest(headers: readonly Header[], search: RevisionSearch): Promise<boolean> {
  return headers.length === 1 || (await search.values(ahead(headers[headers.length - 1], 1))).length === 0
}

interface Trail {
  /** This key's newest bookmarks. */
  readonly bookmarks: Bookmark[]
  /** Each head of the log has one. */
  readonly isDirect: boolean
  /** Every way back ends at one, so whatever else was written came after one of them. */
  readonly isClosed: boolean
  /** The entries say that nothing was merged, and the way back to the bookmark bears that out. */
  readonly isLinear: boolean
}

async function findBookmarks({ blocks, memos }: Keyring, log: Link | undefined): Promise<Trail> {
  const bookmarks: Bookmark[] = []
  const work = log ? (await headsOf(new LogRef(blocks, log))).map(({ id }) => id) : []
  const seen = new Set(work)
  let isDirect = work.length > 0
  let isClosed = isDirect
  let isLinear = work.length === 1
  for (const link of work) {
    if (seen.size > MAX_ENTRIES_SEARCHED) return { bookmarks, isDirect: false, isClosed: false, isLinear }
    const entry = await new LogRef(blocks, link).load()
    const { previous, unlogged } = entry
    const opened = memos!.openBookmark(entry, link)
    isLinear &&= (opened ?? entry).linear && previous.length < 2
    if (opened) {
      bookmarks.push(opened)
      continue
    }
    isDirect = false
    isClosed &&= !unlogged && previous.length > 0
    for (const older of previous) if (seen.size < seen.add(older).size) work.push(older)
  }
  return { bookmarks, isDirect, isClosed, isLinear }
}

/** An empty directory in a new forest. Its keyring holds the key that opens it for good. */
export async function createTree(
  blocks: Blocks,
  metadata: Metadata,
  applyDeletes: boolean,
): Promise<PrivateTree> {
  const empty = Forest.create(blocks)
  const identity = newIdentity({ names: new Names(empty.setup) }, empty.setup.generator)
  const secret = temporalKey(identity.origin)
  // The key's CID and label exist only once the directory does.
  const key = { temporalKey: secret, snapshotKey: snapshotKey(secret) } as AccessKey
  const keyring = new Keyring(blocks, key, empty.setup)
  const state = { forest: empty, epochs: keyring.memos!.newEpoch(empty.link, []), linear: true, applyDeletes }
  const recorder = new Recorder(new PrivateSection(keyring, state))
  const top = await recorder.record(new Draft({ kind: 'directory', metadata }, []), '/private', identity)
  Object.assign(key, { content: top.id, label: await top.label() })
  const section = new PrivateSection(keyring, { ...state, forest: await empty.insert(recorder.pairs) })
  return { section, ref: top, report: new MergeReport() }
}
