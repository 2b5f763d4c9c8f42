/** Makes a directory of the tree equal to a scanned folder, inside one transaction. */
import { constants, openSync } from 'node:fs'
import { sep } from 'node:path'
import { hasCode } from '../../blocks/errors.ts'
import { breathe, type Task } from '../../blocks/task.ts'
import type { Stat, Writer } from '../../fs/api.ts'
import type { EntryType } from '../../root/api.ts'
import { CHUNK_BYTES, closing, holds, onDisk, readAt } from '../disk.ts'
import type { ImportIndex } from './import-index.ts'
import type { Scanned, ScannedFile, ScannedFolder } from './scan.ts'

/** One entry, on the disk and in the tree. */
export interface Place {
  file: string
  path: string
  /** What the tree has there now. */
  type: EntryType | undefined
}

type Outcome = 'written' | 'unchanged'

/** What was a file during the scan may be a symlink or a FIFO by now. */
const READ_PLAIN_FILE = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK

export class Importer {
  readonly counts = { written: 0, unchanged: 0, removed: 0, bytes: 0 }
  /** Files whose new version is not known until the transaction is stored. */
  readonly pending: { path: string; stamp: string }[] = []
  readonly #tx: Writer
  readonly #index: ImportIndex | undefined
  readonly #task: Task

  constructor(tx: Writer, index: ImportIndex | undefined, task: Task) {
    this.#tx = tx
    this.#index = index
    this.#task = task
  }

  async folder({ entries }: ScannedFolder, { file, path, type }: Place): Promise<void> {
    if (!type) await this.#tx.mkdir(path)
    const present = new Map<string, EntryType>()
    for (const { name, type: old } of type ? await this.#tx.ls(path) : []) {
      if (canBecome(old, entries.get(name))) present.set(name, old)
      else {
        await this.#tx.rm(`${path}/${name}`)
        this.counts.removed++
      }
    }
    for (const [name, entry] of entries) {
      const place = { file: file + sep + name, path: `${path}/${name}`, type: present.get(name) }
      if (entry.type === 'directory') await this.folder(entry, place)
      else if (entry.type === 'file') await this.#file(entry, place)
      else if (entry.type === 'symlink') await this.#symlink(entry.target, place)
      await breathe()
    }
  }

  async #symlink(target: string, { path, type }: Place): Promise<void> {
    if (type && (await this.#tx.stat(path)).target === target) return this.#count('unchanged', path)
    if (type) await this.#tx.rm(path)
    await this.#tx.symlink(target, path)
    this.#count('written', path)
  }

  async #file(scanned: ScannedFile, place: Place): Promise<void> {
    const { size, stamp } = scanned
    const { file, path, type } = place
    const old = type && (await this.#tx.stat(path).catch(unlessDamaged))
    const match = old?.cid && stamp ? { path, stamp, version: old.cid } : undefined
    if (match && this.#index?.confirms(match)) return this.#count('unchanged', path)

    const descriptor = onDisk(file, () => openSync(file, READ_PLAIN_FILE))
    const outcome = await closing(descriptor, () => this.#update(descriptor, scanned, place, old))
    if (outcome === 'written' && stamp) this.pending.push({ path, stamp })
    if (outcome === 'unchanged' && match) this.#index?.add(match)
    this.#count(outcome, path, size)
  }

  /** Writes what differs: the content, only the mode, or nothing. */
  async #update(
    descriptor: number,
    { size, executable }: ScannedFile,
    place: Place,
    old: Stat | undefined,
  ): Promise<Outcome> {
    const { file, path } = place
    const wasExecutable = old?.metadata.executable === true
    // Windows has no such bit, which must not clear the one that another machine recorded.
    const isModeKept = executable === wasExecutable || process.platform === 'win32'
    const metadata = isModeKept ? undefined : { executable: executable || undefined }
    if (old?.size === size && (await this.#holds(descriptor, place))) {
      if (!metadata) return 'unchanged'
      await this.#tx.setMetadata(path, metadata)
    } else {
      await this.#tx.write(path, contentOf(descriptor, file, size), { metadata, signal: this.#task.signal })
    }
    return 'written'
  }

  async #holds(descriptor: number, { file, path }: Place): Promise<boolean> {
    const stored = this.#tx.readStream(path, { signal: this.#task.signal })
    return (await holds(descriptor, file, stored).catch(unlessDamaged)) ?? false
  }

  #count(outcome: Outcome, path: string, bytes = 0): void {
    this.counts[outcome]++
    if (outcome === 'written') this.counts.bytes += bytes
    this.#task.step(bytes, path)
  }
}

/** What could not be read stays as the tree has it. */
function canBecome(type: EntryType, entry: Scanned | undefined): boolean {
  return entry?.type === type || entry?.type === 'unreadable'
}

/** Stored content that cannot be read is simply written again. */
function unlessDamaged(error: unknown): undefined {
  if (!hasCode(error, 'MISSING_BLOCK', 'CORRUPT_BLOCK')) throw error
}

function contentOf(descriptor: number, file: string, size: number): Uint8Array | Iterable<Uint8Array> {
  if (size < CHUNK_BYTES) {
    // One byte more shows that the end was reached: the file may have grown since the scan.
    const bytes = onDisk(file, () => readAt(descriptor, 0, size + 1))
    if (bytes.length <= size) return bytes
  }
  return chunksOf(descriptor, file)
}

function* chunksOf(descriptor: number, file: string): Generator<Uint8Array> {
  for (let position = 0; ; position += CHUNK_BYTES) {
    const chunk = onDisk(file, () => readAt(descriptor, position, CHUNK_BYTES))
    yield chunk
    if (chunk.length < CHUNK_BYTES) return
  }
}
