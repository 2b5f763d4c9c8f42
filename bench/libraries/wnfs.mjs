// wnfs 0.2.2 at its best: a plain map for a store, native SHA-256, every replaced object freed,
// the key to the newest revision, and no search for later ones.
import { hash, randomFillSync } from 'node:crypto'
import { AccessKey, PrivateDirectory, PrivateForest, PrivateNode, PublicDirectory } from 'wnfs'

const SEARCH_LATEST = false
const rng = { randomBytes: (count) => randomFillSync(new Uint8Array(count)) }
const keyOf = (cid) => String.fromCharCode.apply(null, cid)

function createStore() {
  const blocks = new Map()
  return {
    getBlock: async (cid) => blocks.get(keyOf(cid)),
    hasBlock: async (cid) => blocks.has(keyOf(cid)),
    putBlockKeyed: async (cid, bytes) => void blocks.set(keyOf(cid), bytes),
    async putBlock(bytes, codec) {
      const cid = new Uint8Array(36)
      cid.set([1, codec, 0x12, 32])
      cid.set(hash('sha256', bytes, 'buffer'), 4)
      blocks.set(keyOf(cid), bytes)
      return cid
    },
  }
}

/** Frees the object that another takes the place of. */
function replace(old, next) {
  old?.free()
  return next
}

function publicVolume(store) {
  let directory = new PublicDirectory(new Date())
  let cid
  return {
    async commit(files) {
      const time = new Date()
      for (const { names, bytes } of files)
        directory = replace(directory, (await directory.write(names, bytes, time, store)).rootDir)
      cid = await directory.store(store)
    },
    async reopen() {
      const again = await PublicDirectory.load(cid, store)
      return { read: ({ names }) => again.read(names, store), close: () => again.free() }
    },
    close: () => directory.free(),
  }
}

function privateVolume(store) {
  let forest = new PrivateForest(rng)
  let directory = new PrivateDirectory(forest.emptyName(), new Date(), rng)
  let key, forestCid
  return {
    async commit(files) {
      const time = new Date()
      for (const { names, bytes } of files) {
        const result = await directory.write(names, SEARCH_LATEST, bytes, time, forest, store, rng)
        directory = replace(directory, result.rootDir)
        forest = replace(forest, result.forest)
      }
      const stored = await directory.store(forest, store, rng)
      key = replace(stored[0], stored[0].toBytes())
      forest = replace(forest, stored[1])
      forestCid = await forest.store(store)
    },
    async reopen() {
      const coldForest = await PrivateForest.load(forestCid, store)
      const node = await PrivateNode.load(AccessKey.fromBytes(key), coldForest, store)
      const again = replace(node, node.asDir())
      return {
        async read({ names }) {
          const answer = await again.read(names, SEARCH_LATEST, coldForest, store)
          answer.rootDir.free()
          answer.forest.free()
          return answer.result
        },
        close: () => [again, coldForest].forEach((object) => object.free()),
      }
    },
    close: () => [directory, forest].forEach((object) => object.free()),
  }
}

export async function createVolume(section) {
  return (section === 'public' ? publicVolume : privateVolume)(createStore())
}
