/** Takes a folder in from the disk: checks it, scans it, stores it as one version and indexes it. */
import { realpathSync } from 'node:fs'
import type { CID } from 'multiformats/cid'
import { pathError, quote } from '../../blocks/errors.ts'
import type { State } from '../../blocks/store.ts'
import { breathe, Task, type TaskOptions } from '../../blocks/task.ts'
import type { Reader } from '../../fs/api.ts'
import type { FileSystem } from '../../fs/file-system.ts'
import { parsePath, PUBLIC } from '../../root/paths.ts'
import type { Skipped } from '../api.ts'
import { checkFolderName, onDisk } from '../disk.ts'
import { IGNORE_FILE } from './ignore-rules.ts'
import { ImportIndex } from './import-index.ts'
import { Importer } from './importer.ts'
import { type ScannedFolder, Scanner } from './scan.ts'
import { isStore, LITTER } from '../store/store-folder.ts'

/** For `importFolder`. */
export interface ImportOptions extends TaskOptions {
  /** A store's `state`. With it, the next import reads only the files that may have changed. */
  state?: State
  /** Let an empty folder empty the destination, and pass over what cannot be read. */
  force?: boolean
}

/** What an import changed, and the version that it made. */
export interface ImportResult {
  root: CID
  /** Files and symlinks. */
  written: number
  unchanged: number
  /** A directory counts as one. */
  removed: number
  /** The size of the files written. */
  bytes: number
  skipped: Skipped[]
}

/** Makes `path` a copy of a folder, as one version. What the folder lacks is removed from it. */
export async function importFolder(
  fs: FileSystem,
  folder: string,
  path: string,
  options: ImportOptions = {},
): Promise<ImportResult> {
  const task = new Task(options)
  const { text: top, top: section } = parsePath(path)
  if (!section)
    throw pathError('INVALID_PATH', top, 'only lists the sections: import to a path such as /public/photos')
  checkFolderName(folder)
  const source = onDisk(folder, () => realpathSync(folder))
  if (isStore(source)) throw pathError('INVALID_ARGUMENT', folder, 'is a store, which cannot be imported')
  await isDirectory(fs, top)

  const scanner = new Scanner(options)
  const scanned = await scanner.folder(source)
  // Public names are no secret, and an index of them must work with and without a key.
  const secret = section === PUBLIC ? 'public' : fs.key
  const index =
    options.state && secret ? await ImportIndex.load(options.state, secret, source, top) : undefined

  const roots: { root: CID; isOurs: boolean }[] = []
  let stopListening: (() => void) | undefined
  try {
    const { counts, pending } = await fs.transaction(
      async (tx) => {
        stopListening = fs.on('change', ({ root, source: by }) =>
          roots.push({ root, isOurs: by === 'local' }),
        )
        const type = (await isDirectory(tx, top)) ? 'directory' : undefined
        if (type && !options.force && (await wouldEmpty(scanned, tx, top))) {
          const problem = `has nothing to import, so ${quote(top)} would be emptied. Force the import if that is meant`
          throw pathError('INVALID_ARGUMENT', folder, problem)
        }
        const importer = new Importer(tx, index, task)
        await importer.folder(scanned, { file: source, path: top, type })
        return importer
      },
      { signal: options.signal },
    )
    const root = fs.root
    // If another writer's version was merged in, the files there need not be the ones just read.
    const isAsWritten = roots.length === 1 && roots[0].isOurs && roots[0].root.equals(root)
    // The import is stored by now. An index that cannot be saved only makes the next one slower.
    if (index) await remember(index, isAsWritten ? pending : [], () => fs.at(root)).catch(() => undefined)
    return { root, ...counts, skipped: scanner.skipped }
  } finally {
    stopListening?.()
  }
}

/** A folder that was emptied by mistake often keeps a hidden file or two. */
async function wouldEmpty({ entries }: ScannedFolder, reader: Reader, path: string): Promise<boolean> {
  for (const name of entries.keys()) if (!LITTER.has(name) && name !== IGNORE_FILE) return false
  return (await reader.ls(path)).some(({ name }) => !entries.has(name))
}

/** False if nothing is there, and an error if something else is. */
async function isDirectory(reader: Reader, path: string): Promise<boolean> {
  if (!(await reader.exists(path))) return false
  if ((await reader.stat(path)).type === 'directory') return true
  throw pathError('NOT_A_DIRECTORY', path, 'is not a directory, so a folder cannot be imported to it')
}

async function remember(
  index: ImportIndex,
  files: Importer['pending'],
  open: () => Promise<Reader>,
): Promise<void> {
  let stored: Reader | undefined
  for (const { path, stamp } of files) {
    const { cid } = await (stored ??= await open()).stat(path)
    if (cid) index.add({ path, stamp, version: cid })
    await breathe()
  }
  await index.save()
}
