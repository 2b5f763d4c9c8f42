/**
 * The note in a log entry. All who have a key into one tree can read it, and no host can write it. It lets them find
 * each other's writes without a search.
 */
import { fromBinary, toBinary } from '../../blocks/bytes.ts'
import { asBytes, asCount, asLink, asLinks, asList, optional } from '../../blocks/cbor.ts'
import { type Link, toCid } from '../../blocks/link.ts'
import type { LogEntry } from '../../history/log.ts'
import type { Receipt } from '../forest/receipt.ts'
import { type Address, TAG_BYTES } from '../keys/address.ts'
import { type LogPlace, openFor, placeOf, sealFor } from '../memo.ts'
import { isInvalid } from '../../blocks/faults.ts'

/** The newest revision that a key wrote of its own node, until a key to that node or above it records it. */
export interface PendingWrite {
  /** The node's address, and the tag of its track. */
  readonly steps: string
  readonly track: string
  readonly id: Link
  /** That of its ratchet. */
  readonly position: number
}

/** What each writer hands on to the next. */
export interface Outlook {
  readonly pending: readonly PendingWrite[]
  /** Set once the forest may hold side writes that are not listed. A key that has searched since knows the value. */
  readonly doubt: string | undefined
  /** Whether the forest holds revisions that were set aside. */
  readonly isUntidy: boolean
  /** Whether no revision in the forest has a fork. */
  readonly linear: boolean
}

export interface Note extends Outlook {
  /** Absent if the entry was written on more than the log accounted for, or added too much to list. */
  readonly receipt: Receipt | undefined
}

export function sealNote(
  { pending, doubt, isUntidy, linear, receipt }: Note,
  { noteKey }: Address,
  entry: LogPlace,
): Uint8Array {
  return sealFor(noteKey, placeOf(entry), {
    pending: pending.map(({ steps, track, id, position }) => [
      fromBinary(steps + track),
      toCid(id),
      position,
    ]),
    ...(receipt && { receipt: [receipt.marks, receipt.digest, receipt.foreignNodes.map(toCid)] }),
    ...(doubt && { doubt: fromBinary(doubt) }),
    ...(isUntidy && { untidy: true }),
    ...(linear && { linear }),
  })
}

/** Any holder can seal a note, so a bad one only counts as none. */
export function openNote(entry: LogEntry, link: Link, { noteKey }: Address): Note | undefined {
  try {
    return openFor(noteKey, placeOf(entry), entry.note, link, readNote)
  } catch (error) {
    if (!isInvalid(error)) throw error
    return undefined
  }
}

function readNote(fields: Map<string, unknown>): Note {
  const doubt = optional(fields.get('doubt'), 'doubt', asBytes)
  return {
    pending: asList(fields.get('pending'), 'pending').map(readPending),
    doubt: doubt && toBinary(doubt),
    isUntidy: fields.get('untidy') === true,
    linear: fields.get('linear') === true,
    receipt: optional(fields.get('receipt'), 'receipt', readReceipt),
  }
}

function readPending(value: unknown): PendingWrite {
  const [tags, cid, position] = asList(value, 'each pending write')
  const joined = toBinary(asBytes(tags, 'its tags'))
  return {
    steps: joined.slice(0, -TAG_BYTES),
    track: joined.slice(-TAG_BYTES),
    id: asLink(cid, 'its CID'),
    position: asCount(position, 'its position'),
  }
}

function readReceipt(value: unknown): Receipt {
  const [marks, digest, links] = asList(value, 'the receipt')
  return {
    marks: asBytes(marks, 'its marks'),
    digest: asBytes(digest, 'its digest'),
    foreignNodes: asLinks(links, 'its nodes'),
  }
}
