/** The IndexedDB database behind a store: its schema, its transactions and its failures. */
import { storeError } from '../blocks/blocks.ts'
import { quote, WnfsError } from '../blocks/errors.ts'

/** Keeps stores apart from the application's own databases. */
const PREFIX = 'wnfs-sdk/'
const VERSION = 1
const TABLES = ['blocks', 'head', 'state'] as const

export type Table = (typeof TABLES)[number]

/** Goes on inside the transaction once a request has its result. If `next` throws, nothing is kept. */
export type After = <T>(request: IDBRequest<T>, next: (result: T) => void) => void

export class Database {
  /** The name in IndexedDB. */
  readonly id: string
  readonly #name: string
  readonly #connection: IDBDatabase
  readonly #running = new Set<Promise<unknown>>()
  #whyClosed: string | undefined

  constructor(name: string, connection: IDBDatabase) {
    this.id = connection.name
    this.#name = name
    this.#connection = connection
    // Holding on would block the other page for as long as this one stays open.
    connection.onversionchange = () => void this.close('was closed because a page deleted or upgraded it')
    connection.onclose = () => void this.close('was closed by the browser, which may have cleared its data')
  }

  checkOpen(): void {
    if (this.#whyClosed) throw new WnfsError('CLOSED', `The store ${quote(this.#name)} ${this.#whyClosed}`)
  }

  async read<T>(table: Table, ask: (table: IDBObjectStore) => IDBRequest<T>): Promise<T> {
    const request = await this.#transact([table], 'readonly', (each) => ask(each.objectStore(table)))
    return request.result
  }

  /** All or nothing. Resolves once the browser has flushed it to disk. */
  write(tables: Table[], change: (transaction: IDBTransaction, after: After) => unknown): Promise<unknown> {
    return this.#transact(tables, 'readwrite', change)
  }

  /** Transactions that have begun run to their end. */
  async close(reason = 'is closed'): Promise<void> {
    this.#whyClosed ??= reason
    this.#connection.close()
    await Promise.allSettled(this.#running)
  }

  async #transact<T>(
    tables: Table[],
    mode: IDBTransactionMode,
    begin: (transaction: IDBTransaction, after: After) => T,
  ): Promise<T> {
    this.checkOpen()
    const running = new Promise<T>((resolve, reject) => {
      const transaction = this.#connection.transaction(tables, mode, { durability: 'strict' })
      const guarded = (step: () => void): void => {
        try {
          step()
        } catch (error) {
          reject(error)
          transaction.abort()
        }
      }
      const after: After = (request, next) => {
        request.onsuccess = () => guarded(() => next(request.result))
      }
      // A full quota may show only here, after every request has succeeded.
      transaction.onabort = () => reject(transaction.error ?? 'its transaction was aborted')
      guarded(() => {
        const outcome = begin(transaction, after)
        transaction.oncomplete = () => resolve(outcome)
      })
    })
    this.#running.add(running)
    try {
      return await running
    } catch (error) {
      throw storeError(error)
    } finally {
      this.#running.delete(running)
    }
  }
}

export async function openDatabase(name: string, create: boolean): Promise<Database> {
  const connection = await connect(name, create).catch((error: unknown) => {
    throw explain(error, name)
  })
  if (TABLES.every((table) => connection.objectStoreNames.contains(table)))
    return new Database(name, connection)
  connection.close()
  throw new WnfsError('INVALID_DATA', `The IndexedDB database ${quote(connection.name)} is not a store`)
}

function connect(name: string, create: boolean): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    if (!globalThis.indexedDB) {
      throw new WnfsError(
        'STORE_FAILED',
        'There is no IndexedDB here. Call openStore in a page or a worker, or on Node take it from wnfs-sdk/node',
      )
    }
    const request = indexedDB.open(PREFIX + name, VERSION)
    let refusal: WnfsError | undefined
    request.onupgradeneeded = () => {
      if (create) {
        for (const table of TABLES) request.result.createObjectStore(table)
        return
      }
      refusal = new WnfsError('NOT_FOUND', `There is no store named ${quote(name)}`)
      request.transaction!.abort()
    }
    request.onsuccess = () => resolve(request.result)
    request.onerror = (event) => {
      // Firefox would report it to the page as well.
      event.preventDefault()
      reject(refusal ?? request.error)
    }
  })
}

function explain(cause: unknown, name: string): WnfsError {
  const kind = cause instanceof DOMException ? cause.name : undefined
  if (kind === 'VersionError') {
    const problem = `was written by a later release: this one reads store version ${VERSION} only`
    return new WnfsError('UNSUPPORTED_VERSION', `The store ${quote(name)} ${problem}`, { cause })
  }
  if (kind === 'SecurityError') {
    const problem = 'This page may not use IndexedDB: it has no origin of its own, or site data is blocked'
    return new WnfsError('STORE_FAILED', problem, { cause })
  }
  return storeError(cause)
}
