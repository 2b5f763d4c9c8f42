import { CID } from 'multiformats/cid'
import { expect, test } from 'vitest'
import { PrivateForest } from 'wnfs'
import { Blocks } from '../../../src/blocks/blocks.ts'
import { fromBinary, toBinary } from '../../../src/blocks/bytes.ts'
import { type Codec, type Link, linkFor, toCid } from '../../../src/blocks/link.ts'
import { MemoryBlockstore } from '../../../src/blocks/store.ts'
import { Forest } from '../../../src/private/forest/forest.ts'
import { forestOf, pair, pairs } from './forest-samples.ts'

/** What wnfs 0.2.2 makes of the two, in a store that hashes with SHA2-256. */
async function peerMerge(store: MemoryBlockstore, links: Link[]): Promise<string> {
  const peerStore = {
    getBlock: async (cid: Uint8Array) => store.get(CID.decode(cid)),
    hasBlock: async (cid: Uint8Array) => store.has(CID.decode(cid)),
    putBlockKeyed: async (cid: Uint8Array, bytes: Uint8Array) => store.put(CID.decode(cid), bytes.slice()),
    async putBlock(bytes: Uint8Array, codec: number): Promise<Uint8Array> {
      const cid = toCid(linkFor(codec as Codec, bytes))
      store.put(cid, bytes.slice())
      return cid.bytes
    },
  }
  const first = await PrivateForest.load(fromBinary(links[0]), peerStore)
  const second = await PrivateForest.load(fromBinary(links[1]), peerStore)
  return toBinary(await (await first.merge(second, peerStore)).store(peerStore))
}

test.each([
  ['an empty forest', pairs(0, 40), []],
  ['buckets that overflow together', pairs(0, 30), pairs(30, 60)],
  ['buckets against children', pairs(0, 10), pairs(5, 900)],
  ['a long common past', pairs(0, 1010), pairs(10, 1020)],
  ['names with several values', pairs(0, 200), Array.from({ length: 200 }, (_, i) => pair(i + 100, 1, 2, i))],
])('the union is the merge of wnfs 0.2.2: %s', async (_, left, right) => {
  const store = new MemoryBlockstore()
  const blocks = new Blocks(store)
  const [a, b] = [await forestOf(blocks, left), await forestOf(blocks, right)]
  await blocks.flush()
  const { link } = await Forest.union(blocks, [a, b])
  expect(await peerMerge(store, [a.link, b.link])).toBe(link)
  expect(await peerMerge(store, [b.link, a.link])).toBe(link)
})
