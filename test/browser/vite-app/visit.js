import { FileSystem } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/browser'
import { peer, Replica } from 'wnfs-sdk/sync'

/** Adds a name to a private file in IndexedDB, and returns the file as a clone reads it. */
export async function visit(name, key) {
  const store = await openStore('visits')
  const fs = key ? await FileSystem.open({ ...store, key }) : await FileSystem.create(store)
  await fs.write('/private/visits', key ? `${await fs.readText('/private/visits')} ${name}` : name)
  const clone = await Replica.clone({ remotes: [peer(fs)], key: fs.key })
  return { key: fs.key, text: await clone.fs.readText('/private/visits') }
}
