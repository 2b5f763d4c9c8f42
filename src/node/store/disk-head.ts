/** The current root of a disk store, shared by all processes. */
import { type FSWatcher, utimesSync, watch } from 'node:fs'
import { join } from 'node:path'
import type { CID } from 'multiformats/cid'
import { type Link, toCid, toLink } from '../../blocks/link.ts'
import type { Block, Blockstore, Head } from '../../blocks/store.ts'
import { putBlocks } from './block-table.ts'
import { SweepGuard } from './gc.ts'
import type { Lease } from './lease.ts'
import { MARKER } from './store-folder.ts'
import { readHead, type Tables, writeHead } from './tables.ts'

/** For disks that send no notices, and for a writer that died between its commit and its notice. */
const POLL_MILLISECONDS = 1000

export class DiskHead implements Head {
  readonly blockstore: Blockstore
  readonly #tables: Tables
  readonly #lease: Lease
  readonly #guard: SweepGuard
  readonly #marker: string
  readonly #watches = new Set<() => void>()
  #held: Link | undefined

  constructor(tables: Tables, lease: Lease, blockstore: Blockstore) {
    this.blockstore = blockstore
    this.#tables = tables
    this.#lease = lease
    this.#guard = new SweepGuard(tables)
    this.#marker = join(tables.directory, MARKER)
  }

  get(): CID | undefined {
    const root = this.#latest()
    if (root) this.#hold(root)
    return root && toCid(root)
  }

  swap(expected: CID | undefined, next: CID, blocks: Block[] = []): boolean {
    const root = toLink(next)
    const hasMoved = this.#guard.around((checkWhole) => {
      if (readHead(this.#tables) !== (expected && toLink(expected))) return false
      putBlocks(this.#tables, blocks)
      checkWhole(root)
      writeHead(this.#tables, root)
      this.#hold(root)
      return true
    })
    if (hasMoved) bestEffort(() => utimesSync(this.#marker, new Date(), new Date()))
    return hasMoved
  }

  /** A watch does not keep the process alive. */
  watch(listener: () => void): () => void {
    let seen = this.#latest()
    const look = (): void => {
      const root = bestEffort(() => this.#latest())
      if (root === undefined || root === seen) return
      seen = root
      listener()
    }
    const timer = setInterval(look, POLL_MILLISECONDS).unref()
    const watcher = bestEffort((): FSWatcher => watch(this.#marker, { persistent: false }, look))
    watcher?.on('error', () => watcher.close())
    const stop = (): void => {
      clearInterval(timer)
      watcher?.close()
      this.#watches.delete(stop)
    }
    this.#watches.add(stop)
    return stop
  }

  stopWatching(): void {
    for (const stop of this.#watches) stop()
  }

  #latest(): Link | undefined {
    this.#tables.refresh()
    return readHead(this.#tables)
  }

  /** Keeps this version readable after the head moves on. Reading must work on a full disk, so it may fail. */
  #hold(root: Link): void {
    if (root !== this.#held) bestEffort(() => this.#lease.hold('root', [root]))
    this.#held = root
  }
}

function bestEffort<T>(act: () => T): T | undefined {
  try {
    return act()
  } catch {
    return undefined
  }
}
