// Nest holds the objects of wnfs itself, and gives no way to free them. It also keeps a UnixFS copy of the tree.
import { FileSystem } from '@wnfs-wg/nest'

const keyOf = (cid) => String.fromCharCode.apply(null, cid.bytes)

export async function createVolume(section) {
  const blocks = new Map()
  const blockstore = {
    get: (cid) => blocks.get(keyOf(cid)),
    has: (cid) => blocks.has(keyOf(cid)),
    put(cid, bytes) {
      blocks.set(keyOf(cid), bytes)
      return cid
    },
  }
  const fs = await FileSystem.create({ blockstore })
  let root
  return {
    async commit(files) {
      const writeAll = async (tx) => {
        for (const { names, bytes } of files) await tx.write([section, ...names], 'bytes', bytes)
      }
      root = (await fs.transaction(writeAll, { skipPublish: true })).dataRoot
    },
    async reopen() {
      const again = await FileSystem.fromCID(root, { blockstore })
      return { read: ({ names }) => again.read([section, ...names], 'bytes') }
    },
  }
}
