/** Copies part of the tree out to the disk, without writing outside the chosen folder. */
import {
  type BigIntStats,
  constants,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readlinkSync,
  renameSync,
  rmdirSync,
  rmSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join, resolve, sep } from 'node:path'
import { pathError, type WnfsError } from '../../blocks/errors.ts'
import { breathe, checkSignal, Task, type TaskOptions } from '../../blocks/task.ts'
import { checkName } from '../../tree/names.ts'
import type { Entry, Reader, Stat } from '../../fs/api.ts'
import { FileSystem } from '../../fs/file-system.ts'
import { parsePath } from '../../root/paths.ts'
import { isDamage } from '../../blocks/faults.ts'
import { chunksAt, measure } from '../../fs/reader.ts'
import type { Skipped } from '../api.ts'
import { checkFolderName, closing, diskError, errnoOf, holds, onDisk, skipped } from '../disk.ts'
import { fitsPlatform, folded, TakenNames } from './disk-names.ts'
import { isStore, MARKER } from '../store/store-folder.ts'

/** For `exportFolder`. */
export interface ExportOptions extends TaskOptions {
  /** Replace files and symlinks that differ. A folder with something in it is never replaced. */
  force?: boolean
}

/** What an export wrote and what it left out. */
export interface ExportResult {
  /** Files and symlinks. */
  written: number
  unchanged: number
  /** The size of the files written. */
  bytes: number
  /** The export is whole only if this is empty. */
  skipped: Skipped[]
}

const FOLDED_MARKER = folded(MARKER)
const NAME_REFUSED = new Set<unknown>(['ENAMETOOLONG', 'EILSEQ', 'EINVAL'])

/**
 * Writes what is in a directory of the tree, or one file, into a folder. Other things there stay.
 * A damaged file does not stop the others: its error is thrown once they are written.
 */
export async function exportFolder(
  reader: Reader,
  path: string,
  folder: string,
  options: ExportOptions = {},
): Promise<ExportResult> {
  const top = parsePath(path).text
  checkFolderName(folder)
  const version = await frozen(reader)
  const exporter = new Exporter(version, options)
  const { type } = await version.stat(top)
  const cut = top.lastIndexOf('/')
  if (type === 'directory') await measure(version, top)
  const entries = type === 'directory' ? await version.ls(top) : [{ name: top.slice(cut + 1), type }]

  await exporter.directory(entries, type === 'directory' ? top : top.slice(0, cut), makeTarget(folder))
  if (exporter.damage) throw exporter.damage
  return exporter.result
}

/** Makes the folder if it is absent, and gives its absolute path. */
function makeTarget(folder: string): string {
  const target = resolve(folder)
  if (isStore(target))
    throw pathError('INVALID_ARGUMENT', folder, 'is a store, so nothing is exported into it')
  try {
    mkdirSync(target, { recursive: true })
  } catch (error) {
    throw errnoOf(error) === 'EEXIST'
      ? pathError('NOT_A_DIRECTORY', folder, 'is not a folder')
      : diskError(error, folder)
  }
  return target
}

/** Others may write during an export, which must not mix two versions. */
async function frozen(reader: Reader): Promise<Reader> {
  if (!(reader instanceof FileSystem)) return reader
  // Any read catches up with earlier calls and with the store's head.
  await reader.exists('/')
  return reader.at(reader.root)
}

class Exporter {
  readonly result: ExportResult = { written: 0, unchanged: 0, bytes: 0, skipped: [] }
  damage: WnfsError | undefined
  readonly #reader: Reader
  readonly #force: boolean
  readonly #task: Task

  constructor(reader: Reader, options: ExportOptions) {
    this.#reader = reader
    this.#force = options.force ?? false
    this.#task = new Task(options)
  }

  /** `folder` is known to be a real folder, and each name is one segment: so nothing leads outside. */
  async directory(entries: Entry[], path: string, folder: string): Promise<void> {
    const taken = new TakenNames()
    for (const entry of entries) {
      checkName(entry.name, `${path}/${entry.name}`)
      const file = folder + sep + entry.name
      try {
        await this.#entry(entry, `${path}/${entry.name}`, file, taken)
      } catch (error) {
        if (isDamage(error)) this.damage ??= error
        else if (NAME_REFUSED.has(errnoOf(error)))
          this.#skip(file, 'name', 'is a name that this disk cannot hold')
        else throw errnoOf(error) ? diskError(error, file) : error
      }
      checkSignal(this.#task.signal)
      await breathe()
    }
  }

  async #entry({ name, type }: Entry, path: string, file: string, taken: TakenNames): Promise<void> {
    if (!fitsPlatform(name)) return this.#skip(file, 'name', 'is a name that this system cannot hold')
    // Commands run in the folder would take it for their store, with the key and remotes of the tree's author.
    if (folded(name) === FOLDED_MARKER) return this.#skip(file, 'store', 'would make its folder a store')
    const found = lstatSync(file, { bigint: true, throwIfNoEntry: false })
    if (found && taken.has(name, found)) {
      return this.#skip(file, 'collision', 'is the same name on this disk as another one beside it')
    }
    try {
      if (type === 'directory') await this.#subdirectory(path, file, found)
      else await this.#leaf(path, file, found)
    } finally {
      taken.add(name, lstatSync(file, { bigint: true, throwIfNoEntry: false }))
    }
  }

  async #subdirectory(path: string, file: string, found: BigIntStats | undefined): Promise<void> {
    const entries = await this.#reader.ls(path)
    if (!found?.isDirectory()) {
      if (found && !this.#force) return this.#skip(file, 'exists', 'exists and is not a folder')
      if (found) unlinkSync(file)
      mkdirSync(file)
    } else if (isStore(file)) return this.#skip(file, 'store', 'is a store, so nothing is exported into it')
    await this.directory(entries, path, file)
  }

  async #leaf(path: string, file: string, found: BigIntStats | undefined): Promise<void> {
    const stat = await this.#reader.stat(path)
    if (stat.target === '' || stat.target?.includes('\0')) {
      return this.#skip(file, 'name', 'is a symlink with a target that no disk can hold')
    }
    if (found && (await this.#isSame(path, stat, file, found))) {
      this.result.unchanged++
      return this.#task.step(0, path)
    }
    if (found && !this.#force) return this.#skip(file, 'exists', 'exists and is different')
    if (found?.isDirectory() && readdirSync(file).length > 0) {
      return this.#skip(file, 'exists', 'is a folder with something in it')
    }
    await (found ? this.#replace(path, stat, file, found) : this.#create(path, stat, file))
    this.result.written++
    this.result.bytes += stat.type === 'file' ? stat.size : 0
    this.#task.step(stat.size, path)
  }

  async #isSame(path: string, stat: Stat, file: string, found: BigIntStats): Promise<boolean> {
    if (stat.type === 'symlink') return found.isSymbolicLink() && readlinkSync(file) === stat.target
    if (!found.isFile() || Number(found.size) !== stat.size) return false
    const isExecutable = (found.mode & 0o100n) !== 0n
    if (isExecutable !== (stat.metadata.executable === true) && process.platform !== 'win32') return false
    return closing(openSync(file, constants.O_RDONLY | constants.O_NOFOLLOW), (descriptor) =>
      holds(descriptor, file, chunksAt(this.#reader, path, this.#task.signal)),
    )
  }

  /** By renaming: the old file stays until the new one is whole, and no link is written through. */
  async #replace(path: string, stat: Stat, file: string, found: BigIntStats): Promise<void> {
    const draft = join(dirname(file), `.wnfs-${crypto.randomUUID()}`)
    // A file that only its owner could read stays so.
    await this.#create(path, stat, draft, found.isFile() && (found.mode & 0o077n) === 0n ? 0o700 : 0o777)
    try {
      if (found.isDirectory()) rmdirSync(file)
      renameSync(draft, file)
    } finally {
      rmSync(draft, { force: true })
    }
  }

  /** Fails if anything is there, even a symlink that points nowhere. Leaves no part of a file behind. */
  async #create(path: string, stat: Stat, file: string, mask = 0o777): Promise<void> {
    if (stat.target !== undefined) return symlinkSync(stat.target, file)
    const descriptor = openSync(file, 'wx', mask & (stat.metadata.executable === true ? 0o777 : 0o666))
    try {
      await closing(descriptor, async () => {
        for await (const chunk of chunksAt(this.#reader, path, this.#task.signal)) {
          onDisk(file, () => writeFileSync(descriptor, chunk))
        }
      })
    } catch (error) {
      rmSync(file, { force: true })
      throw error
    }
  }

  #skip(file: string, reason: Skipped['reason'], problem: string): void {
    this.result.skipped.push(skipped(file, reason, problem))
  }
}
