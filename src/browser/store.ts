/** Opens a durable store in IndexedDB. */
import type { Blockstore as InterfaceBlockstore } from 'interface-blockstore'
import { WnfsError } from '../blocks/errors.ts'
import type { Store } from '../blocks/store.ts'
import { IpfsBlockstore } from '../root/ipfs-blockstore.ts'
import { openDatabase } from './database.ts'
import { BrowserHead } from './head.ts'
import { pinsIn } from './pins.ts'
import { blocksIn, type BrowserBlockstore, stateIn } from './tables.ts'

/** What `openStore` takes. */
export interface OpenStoreOptions {
  /** With `false`, a name that is not a store yet is `NOT_FOUND`. */
  create?: boolean
}

/** A store in IndexedDB. Spread it into the options of a `FileSystem` or a `Replica`. */
export interface BrowserStore extends Store {
  blockstore: BrowserBlockstore
  /** The same blocks as a full `interface-blockstore`, for Helia and other IPFS tools. */
  ipfsBlockstore: InterfaceBlockstore
}

/** Opens this origin's durable store of that name, in IndexedDB. Any number of tabs and workers can use it at once. */
export async function openStore(name: string, options: OpenStoreOptions = {}): Promise<BrowserStore> {
  if (typeof name !== 'string' || name.trim() === '') {
    throw new WnfsError('INVALID_ARGUMENT', "A store needs a name, as in openStore('notes')")
  }
  const database = await openDatabase(name, options.create ?? true)
  const blockstore = blocksIn(database)
  const head = new BrowserHead(database, blockstore)
  return {
    blockstore,
    ipfsBlockstore: new IpfsBlockstore({ blockstore, head }, pinsIn(database)),
    head,
    state: stateIn(database),
    close() {
      head.stopWatching()
      return database.close()
    },
  }
}
