/**
 * What the log proves of a forest to one key. Where it accounts for every pair, the bookmarks and notes say all that
 * a search would find. Anyone can write a log entry or unite forests, so nothing else in the log is believed.
 */
import { equalBytes, toBinary } from '../../blocks/bytes.ts'
import type { Link } from '../../blocks/link.ts'
import { breathe } from '../../blocks/task.ts'
import { distinct, headsOf, versionsBeyond } from '../../history/graph.ts'
import { forestHash, LogRef } from '../../history/log.ts'
import type { Forest } from '../forest/forest.ts'
import type { Receipt } from '../forest/receipt.ts'
import type { Keyring } from '../keyring.ts'
import type { Address } from '../keys/address.ts'
import type { Bookmark } from '../memo.ts'
import { type Note, openNote, type Outlook } from './note.ts'

/** How far back a key that may never have written looks for a bookmark. */
const MAX_ENTRIES_SEARCHED = 1000
const DOUBT_BYTES = 8

export interface LogReader {
  readonly keyring: Keyring
  readonly address: Address | undefined
  /** Whether the key is the one that the tree was made with, which reaches all of it. */
  readonly isFirstKey: boolean
}

export interface Account extends Outlook {
  /** The forest is the union of those that the log's heads were written with, and each of them has a note. */
  readonly isLogged: boolean
  /** On top of that, this key has no doubt: `pending` has every side write that it could find. */
  readonly isExact: boolean
  /** No other key has ever written. */
  readonly isAlone: boolean
  /** This key's newest bookmarks. */
  readonly bookmarks: readonly Bookmark[]
  /** The top that this key wrote with this very forest, if it did. */
  readonly latest: Link | undefined
  /** Each head of the log has a bookmark. */
  readonly isDirect: boolean
  /** Every way back ends at one, so whatever else was written came after one of them. */
  readonly isClosed: boolean
}

interface OpenedEntry {
  readonly ref: LogRef
  readonly previous: readonly Link[]
  /** A pure merge has none. */
  readonly hash: Uint8Array | undefined
  readonly bookmark: Bookmark | undefined
  readonly note: Note | undefined
}

export async function readAccount(
  reader: LogReader,
  forest: Forest,
  log: Link | undefined,
): Promise<Account> {
  const top = log && new LogRef(reader.keyring.blocks, log)
  const heads = await Promise.all((top ? await headsOf(top) : []).map((ref) => openEntry(reader, ref)))
  const notes = heads.flatMap(({ note }) => note ?? [])
  const isLogged =
    top !== undefined && notes.length === heads.length && (await isUnionOf(reader, top, heads, forest))
  const { marked, isClosed } = await findBookmarks(reader, heads)
  const doubts = [...new Set(notes.flatMap(({ doubt }) => doubt ?? []))]
  const isDirect = heads.length > 0 && heads.every(({ bookmark }) => bookmark)
  return {
    isLogged,
    isExact: isLogged && doubts.every((doubt) => marked.some(({ note }) => note?.doubt === doubt)),
    isAlone: isLogged && heads.every(({ bookmark }) => bookmark?.isAlone),
    bookmarks: marked.map(({ bookmark }) => bookmark!),
    latest: marked.find((entry) => hasForest(entry, forest.link))?.bookmark!.top.id,
    isDirect,
    isClosed,
    pending: distinct(notes.flatMap(({ pending }) => pending)),
    doubt: isLogged && doubts.length < 2 ? doubts[0] : doubtOf(forest.link),
    isUntidy: notes.some(({ isUntidy }) => isUntidy),
    linear: isLogged && heads.length === 1 && notes[0].linear,
  }
}

/** Devices that search the same forest come to the same value. */
export function doubtOf(link: Link): string {
  return toBinary(forestHash(link).subarray(0, DOUBT_BYTES))
}

async function openEntry({ keyring, address }: LogReader, ref: LogRef): Promise<OpenedEntry> {
  const entry = await ref.load()
  const bookmark = keyring.memos!.openBookmark(entry, ref.id)
  const note = (address && openNote(entry, ref.id, address)) ?? (bookmark && impliedNote(bookmark, ref.id))
  return { ref, previous: entry.previous, hash: entry.hash, bookmark, note }
}

/** Release 0.1.0 writes no note, and nor does a key that it gave out. Their bookmarks may tell their own key enough. */
function impliedNote({ isAlone, recorded, linear }: Bookmark, entry: Link): Note | undefined {
  if (!isAlone && !recorded) return undefined
  return {
    pending: [],
    doubt: isAlone ? undefined : doubtOf(entry),
    isUntidy: !isAlone,
    linear,
    receipt: undefined,
  }
}

/** Takes from the forest what all heads but one have added, which has to leave the forest of that one. */
async function isUnionOf(
  reader: LogReader,
  top: LogRef,
  heads: readonly OpenedEntry[],
  forest: Forest,
): Promise<boolean> {
  if (heads.length === 1) return hasForest(heads[0], forest.link)
  let cheapest: { base: OpenedEntry; receipts: Receipt[] } | undefined
  for (const base of heads) {
    const receipts = await receiptsBeyond(reader, top, base.ref)
    if (receipts && (!cheapest || sizeOf(receipts) < sizeOf(cheapest.receipts))) cheapest = { base, receipts }
    if (cheapest && heads.length > 2) break
  }
  return cheapest !== undefined && hasForest(cheapest.base, await forest.linkWithout(cheapest.receipts))
}

function hasForest({ hash }: OpenedEntry, link: Link | undefined): boolean {
  return hash !== undefined && link !== undefined && equalBytes(hash, forestHash(link))
}

function sizeOf(receipts: readonly Receipt[]): number {
  return receipts.reduce((sum, { marks }) => sum + marks.length, 0)
}

/** Those of all entries that the base does not descend from. Nothing if one has none. */
async function receiptsBeyond(reader: LogReader, top: LogRef, base: LogRef): Promise<Receipt[] | undefined> {
  const receipts: Receipt[] = []
  for (const ref of await versionsBeyond(top, base)) {
    const { hash, note } = await openEntry(reader, ref)
    if (note?.receipt) receipts.push(note.receipt)
    else if (hash) return undefined
    await breathe()
  }
  return receipts
}

async function findBookmarks(
  reader: LogReader,
  heads: readonly OpenedEntry[],
): Promise<{ marked: OpenedEntry[]; isClosed: boolean }> {
  const { blocks } = reader.keyring
  const marked: OpenedEntry[] = []
  const work = [...heads]
  const seen = new Set(heads.map(({ ref }) => ref.id))
  let isClosed = heads.length > 0
  for (const entry of work) {
    const { bookmark, hash, note, previous } = entry
    if (bookmark) {
      marked.push(entry)
      continue
    }
    isClosed &&= previous.length > 0 && (!hash || note?.receipt !== undefined)
    if (!reader.isFirstKey && seen.size > MAX_ENTRIES_SEARCHED) return { marked, isClosed: false }
    for (const link of previous)
      if (seen.size < seen.add(link).size) work.push(await openEntry(reader, new LogRef(blocks, link)))
    await breathe()
  }
  return { marked, isClosed }
}
