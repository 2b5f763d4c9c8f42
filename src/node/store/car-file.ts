/** A CAR file on the disk as a read-only block store. */
import { closeSync, constants, fstatSync, openSync } from 'node:fs'
import type { CID } from 'multiformats/cid'
import { Blocks } from '../../blocks/blocks.ts'
import { CarFraming } from '../../blocks/car-framing.ts'
import { pathError, quote, WnfsError, withPath } from '../../blocks/errors.ts'
import { blockError, type Link, toCid, toLink } from '../../blocks/link.ts'
import type { Blockstore } from '../../blocks/store.ts'
import { breathe, Task, type TaskOptions } from '../../blocks/task.ts'
import { asIncomplete, onlyRoot } from '../../root/archive.ts'
import { loadRoot } from '../../root/root-block.ts'
import { diskError, onDisk, readAt } from '../disk.ts'

/** An open CAR file. Spread it into `FileSystem.open` to read it. */
export interface CarFile {
  root: CID
  /** Read-only. */
  blockstore: Blockstore
  close(): Promise<void>
}

type Index = Map<Link, { position: number; length: number }>

/** Many small blocks at a time, yet little of a large one, which the index only steps over. */
const WINDOW_BYTES = 16 * 1024

/**
 * Opens a CAR file where it lies, keeping only its blocks' positions in memory. A block that is
 * absent or damaged shows when it is read; `verify` finds them all.
 */
export async function openCar(file: string, options?: TaskOptions): Promise<CarFile> {
  const task = new Task(options)
  // Without O_NONBLOCK, opening a FIFO would wait for a writer.
  const descriptor = onDisk(file, () => openSync(file, constants.O_RDONLY | constants.O_NONBLOCK))
  const index: Index = new Map()
  let isOpen = true
  const close = async (): Promise<void> => {
    if (isOpen) closeSync(descriptor)
    isOpen = false
  }
  const blockstore: Blockstore = {
    get(cid) {
      if (!isOpen) throw pathError('CLOSED', file, 'has been closed')
      const found = index.get(toLink(cid))
      if (!found) throw blockError('MISSING_BLOCK', toLink(cid), `is not in ${quote(file)}`)
      return onDisk(file, () => readAt(descriptor, found.position, found.length))
    },
    has: (cid) => index.has(toLink(cid)),
    put() {
      throw pathError('READ_ONLY', file, 'is a CAR file, which cannot be written to')
    },
  }

  try {
    if (!fstatSync(descriptor).isFile()) throw pathError('NOT_A_FILE', file, 'is not a regular file')
    const root = await readIndex(descriptor, index, task)
    await loadRoot(new Blocks(blockstore), root)
    return { root: toCid(root), blockstore, close }
  } catch (error) {
    await close()
    throw error instanceof WnfsError ? withPath(asIncomplete(error), file) : diskError(error, file)
  }
}

async function readIndex(descriptor: number, index: Index, task: Task): Promise<Link> {
  const { size } = fstatSync(descriptor)
  const framing = new CarFraming(async (start) => {
    const bytes = start < size ? readAt(descriptor, start, WINDOW_BYTES) : undefined
    return bytes?.length ? { start, bytes } : undefined
  })
  const root = onlyRoot(await framing.roots())
  for (let next = await framing.nextBlock(); next; next = await framing.nextBlock()) {
    index.set(next.link, { position: framing.pos, length: next.length })
    await framing.skip(next.length)
    task.step(next.length)
    await breathe()
  }
  return root
}
