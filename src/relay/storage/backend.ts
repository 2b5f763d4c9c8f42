/** What each kind of storage has to give a relay. */
import { quote, WnfsError } from '../../blocks/errors.ts'
import type { HostStorage } from '../../sync/protocol/storage.ts'
import type { Access } from '../api.ts'

/** What is kept of a token. The token itself never is. */
export interface TokenRecord {
  id: string
  /** SHA-256, in hex. */
  hash: string
  access: Access
  label: string
  /** Unix milliseconds. */
  issued: number
}

/** The tokens of one file system. */
export interface TokenTable {
  get(id: string): Promise<TokenRecord | undefined>
  list(): Promise<TokenRecord[]>
  add(record: TokenRecord): Promise<void>
  /** Says whether there was one, and tells every watcher. */
  remove(id: string): Promise<boolean>
  /** Calls back when a token may have been removed. Returns a function that stops it. */
  watch(listener: () => void): () => void
}

/** Where a relay keeps everything. Names have passed `checkFileSystemName`. */
export interface Backend {
  fileSystem(name: string): HostStorage
  tokens(name: string): TokenTable
  /** Rejects if requests could not be served now. */
  checkHealth(): Promise<void>
  close(): Promise<void>
}

/** Such a name stands unescaped in URLs, database keys, object keys and notices. */
export function checkFileSystemName(name: string): void {
  if (/^[a-z\d][\w.-]{0,63}$/i.test(name)) return
  throw new WnfsError(
    'INVALID_ARGUMENT',
    `${quote(name)} cannot name a file system: use up to 64 of A-Z, a-z, 0-9, ".", "_" and "-", and start with a letter or digit`,
  )
}
