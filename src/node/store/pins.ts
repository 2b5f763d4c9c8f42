/** Marks the blocks that IPFS tools put in a disk store, which `gc` leaves for them to delete. */
import { fromBinary, toBinary } from '../../blocks/bytes.ts'
import { type Link, toLink } from '../../blocks/link.ts'
import type { Pins } from '../../root/ipfs-blockstore.ts'
import { listBlocks, putBlocks, removeBlock } from './block-table.ts'
import { heldIn } from './lease.ts'
import { readHead, type Tables } from './tables.ts'

const PREFIX = 'pin/'
const PRESENT = Uint8Array.of(1)

const keyOf = (link: Link): Uint8Array => fromBinary(PREFIX + link)

export function pinnedIn(tables: Tables): Set<Link> {
  const keys = tables.keys('meta', fromBinary(PREFIX))
  return new Set(Array.from(keys, (key) => toBinary(key.subarray(PREFIX.length)) as Link))
}

export function pinsIn(tables: Tables): Pins {
  return {
    put: (blocks) =>
      tables.write(() => {
        for (const { cid, bytes } of blocks) {
          putBlocks(tables, [{ cid, bytes }])
          tables.put('meta', keyOf(toLink(cid)), PRESENT)
        }
      }),
    remove: (links, used, head) =>
      tables.write(() => {
        if (readHead(tables) !== head) return false
        // A write that is under way may have stored the same block.
        const held = heldIn(tables.directory).block
        for (const link of links.filter((each) => tables.has('meta', keyOf(each)))) {
          tables.remove('meta', keyOf(link))
          if (!used.has(link) && !held.has(link)) removeBlock(tables, fromBinary(link))
        }
        return true
      }),
    list: () => listBlocks(tables),
  }
}
