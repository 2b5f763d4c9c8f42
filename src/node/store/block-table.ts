/**
 * Where a disk store keeps its blocks. CIDs are random, so each small block that is filed under its own rewrites a page
 * of other blocks. A store of version 2 appends them to a spool instead, and files only their places.
 */
import { fromBinary, toBinary, utf8 } from '../../blocks/bytes.ts'
import { isDamage } from '../../blocks/faults.ts'
import { DAG_CBOR, type Link, toLink } from '../../blocks/link.ts'
import type { Block } from '../../blocks/store.ts'
import { decodeRoot } from '../../root/root-block.ts'
import type { Tables } from './tables.ts'

const SPOOL_VERSION = 2
/** LMDB gives a larger value pages of its own. */
const SPOOLED_BYTES = 1900
/** How many blocks were ever spooled, in `meta`. */
const COUNT = utf8('spooled')
const PLACE_BYTES = 6
const MAX_ROOT_BYTES = 512

export function getBlock(tables: Tables, cid: Uint8Array): Uint8Array | undefined {
  const place = tables.get('places', cid)
  return place ? tables.get('spool', place) : tables.get('blocks', cid)
}

export function hasBlock(tables: Tables, cid: Uint8Array): boolean {
  return tables.has('places', cid) || tables.has('blocks', cid)
}

export function blockSize(tables: Tables, link: Link): number | undefined {
  const place = tables.get('places', fromBinary(link))
  return place ? tables.size('spool', place) : tables.size('blocks', fromBinary(link))
}

export function listBlocks(tables: Tables): Link[] {
  tables.refresh()
  return (['blocks', 'places'] as const).flatMap((table) =>
    Array.from(tables.keys(table), (key) => toBinary(key) as Link),
  )
}

/** This and the next are called inside a write. A block that is there already is replaced, which mends a damaged one. */
export function putBlocks(tables: Tables, blocks: readonly Block[]): void {
  // Release 0.1.0 reads version 1 only, and has no use for a store that holds a compact root.
  if (tables.version < SPOOL_VERSION && blocks.some(isCompactRoot)) tables.raiseVersion(SPOOL_VERSION)
  const stored = tables.get('meta', COUNT)
  const start = stored ? Buffer.from(stored).readUIntBE(0, PLACE_BYTES) : 0
  let count = start
  for (const { cid, bytes } of blocks) {
    const place = start > 0 || count > 0 ? tables.get('places', cid.bytes) : undefined
    if (place) tables.put('spool', place, bytes)
    else if (
      tables.version < SPOOL_VERSION ||
      bytes.length > SPOOLED_BYTES ||
      tables.has('blocks', cid.bytes)
    )
      tables.put('blocks', cid.bytes, bytes)
    else {
      const next = placeOf(count++)
      tables.append('spool', next, bytes)
      tables.put('places', cid.bytes, next)
    }
  }
  if (count > start) tables.put('meta', COUNT, placeOf(count))
}

export function removeBlock(tables: Tables, cid: Uint8Array): void {
  const place = tables.get('places', cid)
  if (place) tables.remove('spool', place)
  tables.remove(place ? 'places' : 'blocks', cid)
}

function placeOf(count: number): Uint8Array {
  const place = Buffer.allocUnsafe(PLACE_BYTES)
  place.writeUIntBE(count, 0, PLACE_BYTES)
  return place
}

function isCompactRoot({ cid, bytes }: Block): boolean {
  if (cid.code !== DAG_CBOR || bytes.length > MAX_ROOT_BYTES || !Buffer.from(bytes).includes('2.0.'))
    return false
  try {
    return decodeRoot(bytes, toLink(cid)).compact
  } catch (error) {
    if (!isDamage(error)) throw error
    return false
  }
}
