/** The log entry of a private version: what its writer tells the next reader. */
import type { Link } from '../../blocks/link.ts'
import { appendEntry, forestHash } from '../../history/log.ts'
import type { Receipt } from '../forest/receipt.ts'
import type { Keyring } from '../keyring.ts'
import { type Address, tagOf } from '../keys/address.ts'
import { positionOf } from '../keys/ratchet.ts'
import type { Revision } from '../revision.ts'
import { doubtOf } from './account.ts'
import { type Outlook, sealNote } from './note.ts'

/** Past these, readers search instead. They keep an entry below 1 MiB. */
const MAX_PENDING = 256
const MAX_RECEIPT_BYTES = 900_000

/** What is left for others once a key has recorded all that it sees. */
export interface Ledger extends Outlook {
  readonly address: Address | undefined
  /** Whether the log accounted for the forest. */
  readonly isLogged: boolean
  readonly isAlone: boolean
  /** False where damage to the store kept a search from finishing. */
  readonly isComplete: boolean
  /** Whether the tree is not known to be whole. */
  readonly isFrail: boolean
}

export interface Written {
  readonly keyring: Keyring
  readonly ledger: Ledger
  readonly top: Revision
  readonly receipt: Receipt
}

/** Without `written`, the entry says nothing of the forest, and its readers search. */
export async function stageLogEntry(
  { blocks }: Pick<Keyring, 'blocks'>,
  { forest, previous, forced }: { forest: Link; previous: readonly Link[]; forced: boolean },
  written: Written | undefined,
): Promise<Link> {
  const place = { hash: forestHash(forest), previous }
  if (!written)
    return appendEntry(blocks, { ...place, forced, linear: false, unlogged: true, bookmark: undefined })
  const { keyring, ledger, top, receipt } = written
  const { address, linear, isAlone, isLogged } = ledger
  const header = await top.header()
  const isTooLong = ledger.pending.length >= MAX_PENDING
  const own = {
    steps: address?.steps ?? '',
    track: tagOf(header),
    id: top.id,
    position: positionOf(header.ratchet),
  }
  const note = {
    ...ledger,
    ...(isTooLong ? { pending: [own], doubt: doubtOf(forest) } : { pending: [...ledger.pending, own] }),
    receipt: isLogged && receipt.marks.length <= MAX_RECEIPT_BYTES ? receipt : undefined,
  }
  return appendEntry(blocks, {
    ...place,
    forced,
    linear,
    unlogged: !isLogged,
    bookmark: keyring.memos!.sealBookmark({ top, linear, isAlone, recorded: true }, place),
    note: address && sealNote(note, address, place),
  })
}
