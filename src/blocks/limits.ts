/** The limits on what callers and blocks may ask for. */
import { WnfsError } from './errors.ts'

/** What is refused, whether a caller or a block asks for it. Each is set well above real use. */
export const LIMITS = {
  /** A private directory of 100,000 entries takes about 22 MiB. */
  blockBytes: 64 * 1024 * 1024,
  /** Directories above a file. */
  depth: 512,
  nameBytes: 1024,
  /** Paths below one directory. A few blocks that link to each other can describe billions. */
  treeEntries: 10_000_000,
  /** Versions that one merge unites. Its cost grows with the square of this. */
  mergeHeads: 256,
  /** What is merged as text: the size of each version, and the lines that it adds to or removes from the base. */
  textBytes: 4 * 1024 * 1024,
  textChangedLines: 2000,
  metadataBytes: 64 * 1024,
  fileBytes: 2 ** 40,
  /** What `read` returns in one piece. Streams have no limit. */
  readBytes: 2 ** 31 - 1,
} as const

export function limitError(what: string, limit: number, path?: string): WnfsError {
  return new WnfsError('LIMIT_EXCEEDED', `${what} is past the limit of ${limit.toLocaleString('en')}`, {
    path,
  })
}
