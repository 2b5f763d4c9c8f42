/** The private section's version log: a graph that anyone can compare, and that names no forest. */
import type { Blocks } from '../blocks/blocks.ts'
import { fromBinary } from '../blocks/bytes.ts'
import { asBytes, asMap, checkVersion, decodeCbor, encodeCbor, optional } from '../blocks/cbor.ts'
import { DAG_CBOR, type Link, toCid } from '../blocks/link.ts'
import type { Task } from '../blocks/task.ts'
import { sha256 } from '../crypto/index.ts'
import { headsOf, independent, type Lineage, type VersionRef } from './graph.ts'
import { type Ancestry, highestFirst, readAncestry, storedLineage } from './stored-version.ts'

const TYPE = 'wnfs/log'
const VERSION = '1.0.0'

export interface LogEntry extends Ancestry {
  /** SHA-256 of the forest's CID. A pure merge has none. */
  readonly hash: Uint8Array | undefined
  readonly forced: boolean
  /** Written on top of a forest that held more than the log accounted for. */
  readonly unlogged: boolean
  /** Nothing up to here was merged or unlogged, so no revision in the forest has a fork. */
  readonly linear: boolean
  /** Ciphertext that lets the key that wrote this entry skip the search for its newest revision. */
  readonly bookmark: Uint8Array | undefined
  /** Ciphertext that tells all who have a key to the same tree what the entry added, and where. */
  readonly note?: Uint8Array
}

export function forestHash(forest: Link): Uint8Array {
  return sha256(fromBinary(forest))
}

export function decodeLogEntry(bytes: Uint8Array, link: Link): LogEntry {
  return decodeCbor(bytes, link, 'a version log entry', (value) => {
    const fields = asMap(asMap(value, 'the block').get(TYPE), TYPE)
    checkVersion(fields.get('version'), '1.0')
    const ancestry = readAncestry(fields)
    if (ancestry.mergeHistory && fields.size !== 3)
      throw new TypeError('a pure merge should hold nothing but its heads')
    return {
      ...ancestry,
      hash: ancestry.mergeHistory ? undefined : asBytes(fields.get('hash'), 'hash', 32),
      forced: fields.get('forced') === true,
      unlogged: fields.get('unlogged') === true,
      linear: fields.get('linear') === true,
      bookmark: optional(fields.get('bookmark'), 'bookmark', asBytes),
      note: optional(fields.get('note'), 'note', asBytes),
    }
  })
}

export class LogRef implements VersionRef<LogRef> {
  readonly id: Link
  readonly #blocks: Blocks

  constructor(blocks: Blocks, id: Link) {
    this.#blocks = blocks
    this.id = id
  }

  load(): Promise<LogEntry> {
    return this.#blocks.load(this.id, decodeLogEntry)
  }

  lineage(): Promise<Lineage<LogRef>> {
    const blocks = this.#blocks
    return storedLineage(
      blocks,
      this.id,
      () => this.load(),
      (link) => new LogRef(blocks, link),
    )
  }
}

export function appendEntry(blocks: Blocks, entry: Omit<LogEntry, 'mergeHistory'>): Link {
  const { previous, ...rest } = entry
  const present = Object.entries(rest).filter(([, value]) => value)
  return stageEntry(blocks, { ...Object.fromEntries(present), previous: previous.map(toCid) })
}

/** A function of the set of heads. There is no log to merge if no root has one. */
export async function mergeLogs(
  blocks: Blocks,
  logs: readonly Link[],
  task?: Task,
): Promise<Link | undefined> {
  if (new Set(logs).size < 2) return logs[0]
  const heads = await independent(await headsOf(...logs.map((link) => new LogRef(blocks, link))), task)
  if (heads.length === 1) return heads[0].id
  const cids = heads.map(({ id }) => toCid(id))
  return stageEntry(blocks, { previous: highestFirst(cids), mergeHistory: cids })
}

function stageEntry(blocks: Blocks, fields: object): Link {
  return blocks.stage(DAG_CBOR, encodeCbor({ [TYPE]: { version: VERSION, ...fields } }))
}
