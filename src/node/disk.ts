/** Reads from the local disk, and gives its failures our error codes. */
import { closeSync, readSync } from 'node:fs'
import { getSystemErrorMap } from 'node:util'
import { messageOf, pathError, quote, WnfsError } from '../blocks/errors.ts'
import { checkSignal } from '../blocks/task.ts'
import type { Bytes } from '../tree/section.ts'
import type { Skipped } from './api.ts'

export const CHUNK_BYTES = 256 * 1024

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
  const bytes = Buffer.allocUnsafeSlow(length)
  let filled = 0
  while (filled < length) {
    const count = readSync(descriptor, bytes, filled, length - filled, position + filled)
    if (count === 0) break
    filled += count
  }
  return new Uint8Array(bytes.buffer, bytes.byteOffset, filled)
}

/** The bytes of an open file that had this size when it was last looked at, each piece in an array of its own. */
export function* chunksOf(descriptor: number, file: string, size: number): Generator<Uint8Array> {
  for (let position = 0; ;) {
    // One byte more shows that the end was reached: the file may have grown since.
    const length = position > size ? CHUNK_BYTES : Math.min(CHUNK_BYTES, size - position + 1)
    const chunk = onDisk(file, () => readAt(descriptor, position, length))
    yield chunk
    if (chunk.length < length) return
    position += length
  }
}

/** As `chunksOf`, and in one piece if it is small. */
export function contentOf(descriptor: number, file: string, size: number): Bytes {
  const whole = size < CHUNK_BYTES && onDisk(file, () => readAt(descriptor, 0, size + 1))
  return whole && whole.length <= size ? whole : chunksOf(descriptor, file, size)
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
  signal?: AbortSignal,
): Promise<boolean> {
  let position = 0
  const next = (length: number): Uint8Array => onDisk(file, () => readAt(descriptor, position, length))
  for await (const chunk of chunks) {
    if (Buffer.compare(chunk, next(chunk.length)) !== 0) return false
    position += chunk.length
    checkSignal(signal)
  }
  return next(1).length === 0
}
