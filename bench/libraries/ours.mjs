// Each library gives a volume: `commit(files)` stores one version, and `reopen()` gives a reader with nothing cached.
import { FileSystem } from 'wnfs-sdk'

export function commit(fs, section, files) {
  if (files.length === 1) return fs.write(`/${section}/${files[0].path}`, files[0].bytes)
  return fs.transaction(async (tx) => {
    for (const { path, bytes } of files) await tx.write(`/${section}/${path}`, bytes)
  })
}

export async function createVolume(section) {
  const fs = await FileSystem.create()
  return {
    commit: (files) => commit(fs, section, files),
    async reopen() {
      const key = section === 'private' ? fs.key : undefined
      const again = await FileSystem.open({ blockstore: fs.blockstore, root: fs.root, key })
      return { read: ({ path }) => again.read(`/${section}/${path}`) }
    },
  }
}
