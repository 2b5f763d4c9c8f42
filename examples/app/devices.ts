/** All that an application needs for files that survive a reload and sync. */
import type { Reader } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/browser'
import { remote, Replica } from 'wnfs-sdk/sync'

export interface Account {
  url: string
  token: string
  key: string
}

export interface Device {
  name: string
  replica: Replica
}

export type Section = 'private' | 'public'

const STORE_PREFIX = 'example '

export function openDevice(name: string, { url, token, key }: Account): Promise<Device> {
  const storeName = `${STORE_PREFIX}${url} ${name}`
  // The lock keeps two new tabs from both cloning.
  return navigator.locks.request(storeName, async () => {
    const options = { ...(await openStore(storeName)), key, remotes: [remote(url, { token })] }
    const replica = (await options.head.get()) ? await Replica.open(options) : await Replica.clone(options)
    return { name, replica }
  })
}

/** Each start of the example makes a new file system, so the stores of earlier ones are of no use. */
export async function forgetEarlierRuns({ url }: Account): Promise<void> {
  for (const { name } of await indexedDB.databases()) {
    if (name?.startsWith(`wnfs-sdk/${STORE_PREFIX}`) && !name.includes(url)) indexedDB.deleteDatabase(name)
  }
}

/** WNFS records no author, so the example keeps one in each file's metadata. */
export function save({ name, replica }: Device, path: string, content: string | Blob): Promise<void> {
  return replica.fs.write(path, content, { metadata: { device: name } })
}

export async function authorOf(reader: Reader, path: string): Promise<string | undefined> {
  const { device } = (await reader.stat(path)).metadata
  return typeof device === 'string' ? device : undefined
}
