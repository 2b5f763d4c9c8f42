/** Opening the tree that an access key leads to, and making a new one. */
import type { Blocks } from '../blocks/blocks.ts'
import { WnfsError } from '../blocks/errors.ts'
import { type Link, toCid } from '../blocks/link.ts'
import type { Task } from '../blocks/task.ts'
import { unseal } from '../crypto/index.ts'
import { MergeReport } from '../merge/report.ts'
import { Draft } from '../tree/draft.ts'
import type { Metadata } from '../tree/metadata.ts'
import type { NodeRef } from '../tree/node.ts'
import type { Subtree } from '../tree/section.ts'
import { Forest } from './forest/forest.ts'
import { Keyring } from './keyring.ts'
import type { AccessKey } from './keys/access-key.ts'
import { addressOfTop } from './keys/address.ts'
import { Names } from './keys/names.ts'
import { snapshotKey, temporalKey } from './keys/ratchet.ts'
import { type Account, readAccount } from './log/account.ts'
import type { Ledger, Written } from './log/entry.ts'
import type { PendingWrite } from './log/note.ts'
import { firstRevisionOfTrack } from './next-revision.ts'
import { Recorder } from './recorder.ts'
import type { Revision } from './revision.ts'
import { PrivateSection } from './section.ts'
import { SideWrites, type TakenIn } from './side-writes.ts'
import { TipFinder } from './tips.ts'
import { firstRevision, type Start, startOf, Top } from './top.ts'

/** What a root says of its private section. */
export interface PrivateLinks {
  readonly forest: Link
  readonly privateLog?: Link
  /** Present if the forest holds more than the log accounts for: the part that it does account for. */
  readonly loggedForest?: Link
  readonly applyDeletes: boolean
  readonly compact: boolean
}

export interface PrivateTree extends Subtree {
  readonly section: PrivateSection
  /** What merging the unmerged revisions found. */
  readonly report: MergeReport
  /** The holders' writes that it shows and that are not recorded. */
  readonly takenIn: readonly TakenIn[]
  /** The listed writes below its top whose tracks it has left. Their steps start at the top. */
  readonly stranded: readonly PendingWrite[]
  /** The blocks that a search needed and that the store could not give. */
  readonly damage: readonly WnfsError[]
  /** Why revisions were set aside, by their ids. */
  readonly faults: ReadonlyMap<string, WnfsError>
}

export interface OpenTreeOptions {
  /** Where the tree is shown. */
  readonly path: string
  /** Merge unmerged revisions under this policy, and not under the root's. */
  readonly oneOffApply?: boolean
  readonly task?: Task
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

async function openSection(keyring: Keyring, links: PrivateLinks): Promise<PrivateSection> {
  const forest = await Forest.load(keyring.blocks, links.forest)
  await checkKey(keyring.blocks, forest, keyring.key)
  return new PrivateSection(keyring, forest)
}

/** The result is a function of the links and the key: all that is learnt on the way is dropped with the tree. */
export async function openTree(
  keyring: Keyring,
  links: PrivateLinks,
  { path, oneOffApply, task }: OpenTreeOptions,
): Promise<PrivateTree> {
  const section = await openSection(keyring, links)
  // A snapshot key opens the revision that it names, and no later one.
  if (!keyring.memos) return plainTree(section, firstRevision(section))
  const start = await startOf(section)
  const account = await readAccount(start, section.forest, links.privateLog)
  const rules = { applyDeletes: oneOffApply ?? links.applyDeletes, oneOff: oneOffApply !== undefined, task }
  const finder = new TipFinder(section, rules, start.isFirstKey)
  const top = await new Top(start, account, finder, path).merge()
  const sideWrites = new SideWrites(finder)
  const [pending, depth] = [pendingBelow(start, account), start.address?.steps.length ?? 0]
  const ref = await sideWrites.takeIn(top, { path, pending, depth, isSearching: !account.isExact })
  const ledger = ledgerOf(start, account, finder)
  const { report, faults, damage } = finder
  return {
    section: new PrivateSection(keyring, section.forest, { ledger, isCompact: links.compact }),
    ref,
    report,
    faults,
    damage,
    takenIn: sideWrites.takenIn,
    stranded: pending
      .filter((write) => !finder.settled.has(write))
      .map((write) => ({ ...write, steps: write.steps.slice(depth) })),
  }
}

/** False if opening the tree would surely take in no holder's write. It costs far less than that. */
export async function mayHaveSideWrites(keyring: Keyring, links: PrivateLinks): Promise<boolean> {
  if (!keyring.memos) return false
  const section = await openSection(keyring, links)
  const start = await startOf(section)
  const account = await readAccount(start, section.forest, links.privateLog)
  return !account.isExact || pendingBelow(start, account).length > 0
}

function pendingBelow({ address }: Start, { pending }: Account): PendingWrite[] {
  return pending.filter(({ steps }) => address && steps !== address.steps && steps.startsWith(address.steps))
}

/** The first key reaches everything, so what it has not found is on tracks that are shut out. */
function ledgerOf({ address, isFirstKey }: Start, account: Account, finder: TipFinder): Ledger {
  const { isLogged, isAlone, isExact, linear } = account
  const hasSeenAll = isFirstKey && !isExact
  return {
    address,
    isLogged,
    isAlone,
    linear,
    isComplete: finder.isComplete,
    isFrail: finder.isFrail,
    pending: isFirstKey ? [] : account.pending.filter((write) => !finder.settled.has(write)),
    doubt: isFirstKey ? undefined : account.doubt,
    isUntidy: finder.faults.size > 0 || (account.isUntidy && !hasSeenAll),
  }
}

function plainTree(section: PrivateSection, ref: NodeRef): PrivateTree {
  return { section, ref, report: new MergeReport(), takenIn: [], stranded: [], damage: [], faults: new Map() }
}

/** The tree that was just written, as opening it would give it. */
export function treeAfter(
  { keyring, ledger, top }: Written,
  forest: Forest,
  isCompact: boolean,
): PrivateTree {
  const section = new PrivateSection(keyring, forest, { ledger: { ...ledger, isLogged: true }, isCompact })
  return plainTree(section, top.at(firstRevision(section).path.including([top])))
}

/** An empty directory in a new forest. Its keyring holds the key that opens it for good. */
export async function createTree(
  blocks: Blocks,
  metadata: Metadata,
  isCompact: boolean,
): Promise<{ written: Written; forest: Forest }> {
  const empty = Forest.create(blocks)
  const next = firstRevisionOfTrack({ names: new Names(empty.setup), isCompact }, empty.setup.generator)
  const secret = temporalKey(next.origin)
  // The key's CID and label exist only once the directory does.
  const key = { temporalKey: secret, snapshotKey: snapshotKey(secret) } as AccessKey
  const keyring = new Keyring(blocks, key, empty.setup)
  const outlook = { pending: [], doubt: undefined, isUntidy: false, linear: true }
  const ledger = {
    ...outlook,
    address: addressOfTop(next.header),
    isLogged: true,
    isAlone: true,
    isComplete: true,
    isFrail: false,
  }
  const recorder = new Recorder(new PrivateSection(keyring, empty, { ledger, isCompact }))
  const top: Revision = await recorder.record(
    new Draft({ kind: 'directory', metadata }, []),
    '/private',
    next,
  )
  Object.assign(key, { content: top.id, label: await top.label() })
  const receipt = await empty.receiptFor(recorder.pairs)
  return { written: { keyring, ledger, top, receipt }, forest: await empty.insert(recorder.pairs) }
}
