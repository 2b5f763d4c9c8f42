/** How blocks and bookkeeping are laid out in the database. */
import type { CID } from 'multiformats/cid'
import { blockError, toLink } from '../blocks/link.ts'
import type { Block, Blockstore, State } from '../blocks/store.ts'
import type { After, Database } from './database.ts'

const BYTES_PER_TURN = 512 * 1024
/** Roughly what a request costs beyond its bytes. */
const REQUEST_COST_BYTES = 4096

/** `get` throws `MISSING_BLOCK` for a block that is not there. */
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

/** `put` copies its value before it returns, so a large batch is spread over several turns of the event loop. */
export function putBlocks(transaction: IDBTransaction, after: After, blocks: Iterable<Block>): void {
  const table = transaction.objectStore('blocks')
  const rest = [...blocks].reverse()
  const putSome = (): void => {
    for (let cost = 0; rest.length > 0;) {
      const { cid, bytes } = rest.pop()!
      const request = table.put(alone(bytes), keyOf(cid))
      cost += bytes.length + REQUEST_COST_BYTES
      if (cost >= BYTES_PER_TURN) return after(request, putSome)
    }
  }
  putSome()
}

export function blocksIn(database: Database): BrowserBlockstore {
  const putMany = async (blocks: Iterable<Block>): Promise<void> => {
    await database.write(['blocks'], (transaction, after) => putBlocks(transaction, after, blocks))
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
