/** Marks the blocks that IPFS tools put in a browser store, which are the only ones that they may delete. */
import { fromBinary, toBinary } from '../blocks/bytes.ts'
import { type Link, toLink } from '../blocks/link.ts'
import type { Pins } from '../root/ipfs-blockstore.ts'
import type { Database } from './database.ts'
import { ROOT } from './head.ts'
import { alone, putBlocks } from './tables.ts'

/** A pin has its block's key, in `state`, whose other keys are strings. A new table would shut older releases out. */
const keyOf = (link: Link): IDBValidKey => alone(fromBinary(link))

export function pinsIn(database: Database): Pins {
  return {
    async put(blocks) {
      await database.write(['blocks', 'state'], (transaction, after) => {
        for (const { cid } of blocks) transaction.objectStore('state').put(true, keyOf(toLink(cid)))
        putBlocks(transaction, after, blocks)
      })
    },
    async remove(links, used, head) {
      let isSameHead = false
      await database.write(['blocks', 'head', 'state'], (transaction, after) => {
        const [blocks, pins] = [transaction.objectStore('blocks'), transaction.objectStore('state')]
        const unpin = (link: Link): void =>
          after(pins.getKey(keyOf(link)), (key) => {
            if (key === undefined) return
            pins.delete(key)
            if (!used.has(link)) blocks.delete(key)
          })
        after<Uint8Array | undefined>(transaction.objectStore('head').get(ROOT), (current) => {
          isSameHead = (current && toBinary(current)) === head
          if (isSameHead) links.forEach(unpin)
        })
      })
      return isSameHead
    },
    async list() {
      const keys = await database.read('blocks', (table) => table.getAllKeys())
      return keys.map((key) => toBinary(new Uint8Array(key as ArrayBuffer)) as Link)
    },
  }
}
