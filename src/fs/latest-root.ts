/** The root that a file system's store is at, for code that hands it to others. */
import type { CID } from 'multiformats/cid'
import type { FileSystem } from './file-system.ts'

/** `fs.root` lags behind other writers of the store until some call catches up with them. */
export async function latestRoot(fs: FileSystem): Promise<CID> {
  await fs.exists('/public')
  return fs.root
}
