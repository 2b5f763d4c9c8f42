/** Reads from the local disk, and gives its failures our error codes. */
import { closeSync, readSync } from 'node:fs'
import { getSystemErrorMap } from 'node:util'
import { messageOf, pathError, quote, WnfsError } from '../blocks/errors.ts'
import type { Skipped } from './api.ts'

export const CHUNK_BYTES = 1024 * 1024

export function skipped(path: string, reason: Skipped['reason'], problem: string): Skipped {
  return { path, reason, message: `${quote(path)} ${problem}` }
}

export function errnoOf(error: unknown): unknown {
  return error instanceof WnfsError ? undefined : (error as NodeJS.ErrnoException | undefined)?.code
}

/** Names a failure of the local disk. Node's own message is avoided: it holds the path unquoted. */
export function diskError(error: unknown, path: string): WnfsError {
  if (error instanceof WnfsError) return error
  const code = errnoOf(error)
  if (code === 'ENOENT') return pathError('NOT_FOUND', path, 'does not exist')
  if (code === 'ENOTDIR') return pathError('NOT_A_DIRECTORY', path, 'is not a folder, or lies below a file')
  if (code === 'EISDIR') return pathError('NOT_A_FILE', path, 'is a folder')
  const problem = getSystemErrorMap().get((error as NodeJS.ErrnoException)?.errno ?? 0)?.[1]
  return new WnfsError('IO_FAILED', `${quote(path)} cannot be used: ${problem ?? quote(messageOf(error))}`, {
    path,
    cause: error,
  })
}

export function onDisk<T>(path: string, act: () => T): T {
  try {
    return act()
  } catch (error) {
    throw diskError(error, path)
  }
}

export function checkFolderName(folder: string): void {
  // An empty one would mean the working directory, and usually comes from an unset variable.
  if (typeof folder !== 'string' || folder === '' || folder.includes('\0')) {
    throw new WnfsError('INVALID_ARGUMENT', 'A folder is given as a path that is not empty')
  }
}

/** Gives fewer bytes than asked for only at the end of the file. */
export function readAt(descriptor: number, position: number, length: number): Uint8Array {
  const bytes = Buffer.allocUnsafe(length)
  let filled = 0
  while (filled < length) {
    const count = readSync(descriptor, bytes, filled, length - filled, position + filled)
    if (count === 0) break
    filled += count
  }
  return new Uint8Array(bytes.buffer, bytes.byteOffset, filled)
}

export async function closing<T>(descriptor: number, use: (descriptor: number) => Promise<T>): Promise<T> {
  try {
    return await use(descriptor)
  } finally {
    closeSync(descriptor)
  }
}

/** Whether an open file holds exactly these chunks. It stops at the first difference. */
export async function holds(
  descriptor: number,
  file: string,
  chunks: AsyncIterable<Uint8Array>,
): Promise<boolean> {
  let position = 0
  const next = (length: number): Uint8Array => onDisk(file, () => readAt(descriptor, position, length))
  for await (const chunk of chunks) {
    if (Buffer.compare(chunk, next(chunk.length)) !== 0) return false
    position += chunk.length
  }
  return next(1).length === 0
}
