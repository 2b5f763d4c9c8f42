/** Makes a directory of the tree equal to a scanned folder, inside one transaction. */
import { constants, openSync } from 'node:fs'
import { sep } from 'node:path'
import { hasCode, withPath } from '../../blocks/errors.ts'
import { isStoreDamage } from '../../blocks/faults.ts'
import { ahead, breathe, Task } from '../../blocks/task.ts'
import type { Writer } from '../../fs/api.ts'
import { typeOf } from '../../root/conflicts.ts'
import type { Editor } from '../../root/editor.ts'
import { setMetadata, writeFile } from '../../root/operations.ts'
import { parsePath } from '../../root/paths.ts'
import { linkOf } from '../../tree/draft.ts'
import type { Content, NodeRef, TreeNode } from '../../tree/node.ts'
import type { Section } from '../../tree/section.ts'
import { entriesAt, loadAt } from '../../tree/walk.ts'
import { closing, contentOf, holds, onDisk } from '../disk.ts'
import type { ImportIndex, Match } from './import-index.ts'
import type { Scanned, ScannedFile, ScannedFolder } from './scan.ts'
import { Twins } from './twins.ts'

/** One entry, on the disk and in the tree. */
export interface Place {
  readonly file: string
  readonly path: string
}

/** A file that has to be read. */
export interface Job {
  readonly directory: Place
  readonly name: string
  readonly scanned: ScannedFile
  /** What the tree has there now. */
  readonly old: NodeRef | undefined
}

/** What a file's node needs. Nothing, if it is as the tree has it. */
interface Update {
  readonly job: Job
  readonly content?: Content
  readonly patch?: { executable: true | undefined }
}

/** What was a file during the scan may be a symlink or a FIFO by now. */
const READ_PLAIN_FILE = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK
/** Read at once, so that other cores always have something to compress. */
const FILES_AHEAD = 16

export interface Destination {
  readonly tx: Writer
  /** That of the transaction. */
  readonly editor: Editor
  readonly section: Section
}

export class Importer {
  readonly counts = { written: 0, unchanged: 0, removed: 0, bytes: 0 }
  /** Files whose new version is not known until the transaction is stored. */
  readonly pending: Job[] = []
  readonly #into: Destination
  readonly #index: ImportIndex | undefined
  readonly #task: Task
  /** The caller hears of files, and not of their chunks. */
  readonly #quietTask: Task
  readonly #jobs: Job[] = []
  readonly #removed: { ref: NodeRef; path: string }[] = []
  readonly #twins = new Twins()

  constructor(into: Destination, index: ImportIndex | undefined, task: Task) {
    this.#into = into
    this.#index = index
    this.#task = task
    this.#quietTask = new Task({ signal: task.signal })
  }

  /** Files come last, when it is known which are gone, since they may only have moved. */
  async run(folder: ScannedFolder, place: Place, old: NodeRef | undefined): Promise<void> {
    await this.#folder(folder, place, old)
    if (this.#into.section.reusesChunks) await this.#findTwins()
    for await (const update of ahead(this.#jobs, FILES_AHEAD, (job) => this.#read(job))) {
      await this.#apply(update)
      await breathe()
    }
  }

  async #findTwins(): Promise<void> {
    for (const { old, scanned } of this.#jobs) if (!old) this.#twins.expect(scanned.size)
    for (const { ref, path } of this.#twins.isExpectingAny ? this.#removed : [])
      await this.#twins.addRemoved(ref, path, this.#quietTask)
  }

  async #folder({ entries }: ScannedFolder, directory: Place, ref: NodeRef | undefined): Promise<void> {
    if (!ref) await this.#into.tx.mkdir(directory.path)
    const present = ref ? await entriesAt(ref, directory.path) : new Map<string, NodeRef>()
    for (const [name, old] of present)
      if (!entries.has(name)) await this.#remove(old, placeOf({ directory, name }))
    for (const [name, entry] of entries) {
      await this.#entry(entry, directory, name, present.get(name))
      await breathe()
    }
  }

  async #entry(scanned: Scanned, directory: Place, name: string, found: NodeRef | undefined): Promise<void> {
    // What could not be read stays as the tree has it.
    if (scanned.type === 'unreadable') return
    const place = placeOf({ directory, name })
    const match = scanned.type === 'file' && matchOf(place, scanned, found)
    if (match && this.#index?.confirms(match)) return this.#count('unchanged', place.path)

    const old = found && typeOf(await loadAt(found, place.path)) === scanned.type ? found : undefined
    if (found && !old) await this.#remove(found, place)
    if (scanned.type === 'directory') await this.#folder(scanned, place, old)
    else if (scanned.type === 'symlink') await this.#symlink(scanned.target, place, old)
    else this.#jobs.push({ directory, name, scanned, old })
  }

  async #remove(ref: NodeRef, { path }: Place): Promise<void> {
    await this.#into.tx.rm(path)
    this.#removed.push({ ref, path })
    this.counts.removed++
  }

  async #symlink(target: string, { path }: Place, old: NodeRef | undefined): Promise<void> {
    const { tx } = this.#into
    if (old && (await tx.stat(path)).target === target) return this.#count('unchanged', path)
    if (old) await tx.rm(path)
    await tx.symlink(target, path)
    this.#count('written', path)
  }

  /** Stores the content, if that differs. */
  async #read(job: Job): Promise<Update> {
    const { file, path } = placeOf(job)
    const { size, executable } = job.scanned
    const node = job.old && (await loadAt(job.old, path))
    // Windows has no such bit, which must not clear the one that another machine recorded.
    const isModeKept = executable === (node?.metadata.executable === true) || process.platform === 'win32'
    const patch = isModeKept ? undefined : { executable: executable || undefined }
    const store = async (descriptor: number): Promise<Update> => {
      if (node && (await this.#holds(descriptor, file, size, node))) return { job, patch }
      const write = (earlier?: Content): Promise<Content> =>
        this.#into.section.writeContent(contentOf(descriptor, file, size), this.#quietTask, earlier)
      return {
        job,
        patch,
        content: await (node ? write(node.content) : this.#twins.store(descriptor, file, size, write)),
      }
    }
    return closing(
      onDisk(file, () => openSync(file, READ_PLAIN_FILE)),
      store,
    ).catch((error: unknown) => {
      throw withPath(error, path)
    })
  }

  /** Stored content that cannot be read is simply written again. */
  async #holds(descriptor: number, file: string, size: number, { content }: TreeNode): Promise<boolean> {
    const { section } = this.#into
    try {
      return (
        (await section.sizeOf(content!)) === size &&
        (await holds(descriptor, file, section.readContent(content!, 0, size), this.#task.signal))
      )
    } catch (error) {
      if (!isStoreDamage(error) && !hasCode(error, 'UNREACHABLE')) throw error
      return false
    }
  }

  async #apply({ job, content, patch }: Update): Promise<void> {
    const { editor } = this.#into
    const place = placeOf(job)
    const path = parsePath(place.path)
    if (content)
      await writeFile(editor, path, {
        input: { store: async () => content },
        patch,
        task: this.#quietTask,
        isLast: true,
      })
    else if (patch) await setMetadata(editor, path, patch)
    const isWritten = content !== undefined || patch !== undefined
    const match = !isWritten && matchOf(place, job.scanned, job.old)
    if (match) this.#index?.add(match)
    else if (isWritten && job.scanned.stamp) this.pending.push(job)
    this.#count(isWritten ? 'written' : 'unchanged', place.path, job.scanned.size)
  }

  #count(outcome: 'written' | 'unchanged', path: string, bytes = 0): void {
    this.counts[outcome]++
    if (outcome === 'written') this.counts.bytes += bytes
    this.#task.step(bytes, path)
  }
}

export function placeOf({ directory, name }: Pick<Job, 'directory' | 'name'>): Place {
  return { file: directory.file + sep + name, path: `${directory.path}/${name}` }
}

export function matchOf(
  { path }: Place,
  { stamp }: ScannedFile,
  ref: NodeRef | undefined,
): Match | undefined {
  const version = ref && linkOf(ref)
  return version && stamp ? { path, stamp, version } : undefined
}
