/** How blocks and bookkeeping are laid out in the database. */
import type { CID } from 'multiformats/cid'
import { blockError, toLink } from '../blocks/link.ts'
import type { Block, Blockstore, State } from '../blocks/store.ts'
import type { Database } from './database.ts'

export interface BrowserBlockstore extends Blockstore {
  get(cid: CID): Promise<Uint8Array>
  has(cid: CID): Promise<boolean>
  put(cid: CID, bytes: Uint8Array): Promise<void>
  /** One transaction, so far quicker than a `put` for each. */
  putMany(blocks: Iterable<Block>): Promise<void>
  delete(cid: CID): Promise<void>
}

/** IndexedDB would store the whole buffer behind a view, with whatever else is in it. */
export function alone(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  const isAlone = bytes.buffer instanceof ArrayBuffer && bytes.byteLength === bytes.buffer.byteLength
  return isAlone ? (bytes as Uint8Array<ArrayBuffer>) : new Uint8Array(bytes)
}

export function putBlocks(transaction: IDBTransaction, blocks: Iterable<Block>): void {
  const table = transaction.objectStore('blocks')
  for (const { cid, bytes } of blocks) table.put(alone(bytes), keyOf(cid))
}

export function blocksIn(database: Database): BrowserBlockstore {
  const putMany = async (blocks: Iterable<Block>): Promise<void> => {
    await database.write(['blocks'], (transaction) => putBlocks(transaction, blocks))
  }
  return {
    async get(cid) {
      const bytes = await database.read<Uint8Array | undefined>('blocks', (table) => table.get(keyOf(cid)))
      if (!bytes) throw blockError('MISSING_BLOCK', toLink(cid), 'is not in the store')
      return bytes
    },
    has: async (cid) => (await database.read('blocks', (table) => table.getKey(keyOf(cid)))) !== undefined,
    put: (cid, bytes) => putMany([{ cid, bytes }]),
    putMany,
    async delete(cid) {
      await database.write(['blocks'], (transaction) => transaction.objectStore('blocks').delete(keyOf(cid)))
    },
  }
}

export function stateIn(database: Database): State {
  return {
    get: (key) => database.read<Uint8Array | undefined>('state', (table) => table.get(key)),
    async set(key, value) {
      await database.write(['state'], (transaction) => {
        const table = transaction.objectStore('state')
        return value ? table.put(alone(value), key) : table.delete(key)
      })
    },
  }
}

function keyOf(cid: CID): IDBValidKey {
  return alone(cid.bytes)
}
