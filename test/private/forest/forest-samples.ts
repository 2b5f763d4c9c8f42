import { decode, encode } from '@ipld/dag-cbor'
import { blake3 } from '@noble/hashes/blake3.js'
import { CID } from 'multiformats/cid'
import { Blocks } from '../../../src/blocks/blocks.ts'
import { toBinary } from '../../../src/blocks/bytes.ts'
import { DAG_CBOR, type Link, linkFor, RAW, toCid, toLink } from '../../../src/blocks/link.ts'
import { MemoryBlockstore } from '../../../src/blocks/store.ts'
import { Forest, type ForestPair } from '../../../src/private/forest/forest.ts'
import { labelOf, type Setup } from '../../../src/private/keys/names.ts'
import { seededBytes } from '../../crypto/seeded.ts'

export class CountingStore extends MemoryBlockstore {
  reads = 0
  writes = 0

  override get(cid: CID): Uint8Array {
    this.reads++
    return super.get(cid)
  }

  override put(cid: CID, bytes: Uint8Array): void {
    this.writes++
    super.put(cid, bytes)
  }
}

export function pair(id: number, ...values: number[]): ForestPair {
  const name = seededBytes(`name ${id}`, 256)
  return { name, label: labelOf(name), values: values.map((value) => linkFor(RAW, seededBytes(value))) }
}

export function pairs(from: number, to: number): ForestPair[] {
  return Array.from({ length: to - from }, (_, i) => pair(from + i, from + i))
}

export function forestOf(blocks: Blocks, contents: ForestPair[], setup?: Setup): Promise<Forest> {
  return Forest.create(blocks, setup).insert(contents)
}

export type WireNode = [mask: Uint8Array, pointers: unknown[]]

/** The same forest, with the blocks that `choose` picks linked by BLAKE3, as rs-wnfs links them. */
export async function rehashed(
  blocks: Blocks,
  forest: Forest,
  choose: (link: Link) => boolean = () => true,
): Promise<Forest> {
  async function rewrite(link: Link): Promise<Link> {
    const block = decode<WireNode | { root: WireNode }>(await blocks.get(link))
    const [, pointers] = 'root' in block ? block.root : block
    for (const [i, pointer] of pointers.entries()) {
      if (pointer instanceof CID) pointers[i] = toCid(await rewrite(toLink(pointer)))
    }
    const bytes = encode(block)
    const result = choose(link)
      ? (`\x01\x71\x1e\x20${toBinary(blake3(bytes))}` as Link)
      : linkFor(DAG_CBOR, bytes)
    await blocks.store.put(toCid(result), bytes)
    return result
  }
  return Forest.load(blocks, await rewrite(forest.link))
}
