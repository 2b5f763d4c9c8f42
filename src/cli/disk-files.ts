/** Reads and writes the user's files on the disk, never leaving one half written. */
import { randomBytes } from 'node:crypto'
import { createReadStream, realpathSync, type Stats, statSync } from 'node:fs'
import { type FileHandle, link, open, rename, rm, writeFile } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { pathError, quote } from '../blocks/errors.ts'
import { CHUNK_BYTES, diskError, errnoOf, onDisk } from '../node/disk.ts'
import { isStore } from '../node/store/store-folder.ts'
import type { Context } from './context.ts'
import { Failure } from './failure.ts'

export const OWNER_ONLY = 0o600

type Content = string | AsyncIterable<Uint8Array>

export function statOf(file: string): Stats | undefined {
  return onDisk(file, () => statSync(file, { throwIfNoEntry: false }))
}

/** A file's bytes, or for `-` those of standard input. */
export async function* readInput(
  context: Context,
  name: string,
  expected: string,
): AsyncIterable<Uint8Array> {
  const { signal } = context.process
  const stdin = name === '-' ? context.stdin(expected) : undefined
  try {
    yield* stdin ?? createReadStream(context.locate(name), { highWaterMark: CHUNK_BYTES, signal })
  } catch (error) {
    throw diskError(error, name)
  }
}

/** As `readInput`, for bytes that go into the file system. */
export function readContent(context: Context, name: string): AsyncIterable<Uint8Array> {
  if (name !== '-') outsideStore(context, name)
  return readInput(context, name, 'the content')
}

/** As `locate`, but never a store's own file: writing one would break the store, and reading one would leak a key. */
export function outsideStore(context: Context, name: string): string {
  const path = context.locate(name)
  for (let place = realPathOf(path); dirname(place) !== place; place = dirname(place)) {
    if (!isStore(dirname(place))) continue
    const hint = "Name a path outside it. `wnfs pack` and `wnfs key show` copy a store's contents."
    throw new Failure('INVALID_ARGUMENT', `${quote(name)} is inside a store`, hint, { path: name })
  }
  return path
}

/** Where an output goes, which is through a symlink. */
export function outputPath(context: Context, name: string): string {
  const file = outsideStore(context, name)
  const stats = statOf(file)
  if (stats?.isDirectory()) throw pathError('NOT_A_FILE', name, 'is a folder')
  if (!statOf(dirname(file))) throw pathError('NOT_FOUND', dirname(name), 'does not exist')
  return stats?.isFile() ? realPathOf(file) : file
}

/** With symlinks resolved as far as the path exists. */
function realPathOf(path: string): string {
  try {
    return realpathSync.native(path)
  } catch {
    return dirname(path) === path ? path : join(realPathOf(dirname(path)), basename(path))
  }
}

/** Leaves the file wholly old or wholly new, so it may be one that the content is being read from. */
export async function replaceFile(file: string, content: Content, mode?: number): Promise<void> {
  const stats = statOf(file)
  // Renaming over a device or a pipe would replace the thing itself.
  if (stats && !stats.isFile()) return writeFile(file, content).catch(failedAt(file))
  await withDraft(file, content, mode ?? stats?.mode, (draft) => rename(draft, file))
}

/** As `replaceFile`, but leaves a file that exists alone. Says whether it wrote. */
export function createFile(file: string, content: Content, mode: number): Promise<boolean> {
  return withDraft(file, content, mode, async (draft) => {
    try {
      await link(draft, file)
    } catch (error) {
      if (errnoOf(error) === 'EEXIST' || statOf(file)) return false
      // FAT, as on most USB sticks, has no links.
      await rename(draft, file)
    }
    return true
  })
}

async function withDraft<T>(
  file: string,
  content: Content,
  mode: number | undefined,
  publish: (draft: string) => Promise<T>,
): Promise<T> {
  const draft = join(dirname(file), `.wnfs-${randomBytes(6).toString('hex')}.tmp`)
  try {
    await withHandle(open(draft, 'wx', mode), async (handle) => {
      await writeFile(handle, content)
      await handle.sync()
    })
    const result = await publish(draft)
    // Makes the new name durable. Windows and some network disks cannot sync a folder.
    await withHandle(open(dirname(file)), (folder) => folder.sync()).catch(() => {})
    return result
  } catch (error) {
    throw diskError(error, file)
  } finally {
    await rm(draft, { force: true }).catch(() => {})
  }
}

async function withHandle(
  opening: Promise<FileHandle>,
  use: (handle: FileHandle) => Promise<void>,
): Promise<void> {
  const handle = await opening
  try {
    await use(handle)
  } finally {
    await handle.close()
  }
}

function failedAt(file: string): (error: unknown) => never {
  return (error) => {
    throw diskError(error, file)
  }
}
