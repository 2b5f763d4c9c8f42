/** Storage for a single relay: everything in one LMDB database. */
import { setImmediate as nextTurn } from 'node:timers/promises'
import { toBinary } from '../../blocks/bytes.ts'
import type { Link } from '../../blocks/link.ts'
import { type Database, openDatabase } from '../../node/store/database.ts'
import type { HostStorage } from '../../sync/protocol/storage.ts'
import type { Backend, TokenRecord, TokenTable } from './backend.ts'
import { headsTopic, Notices, tokensTopic } from './notices.ts'

const FORMAT_VERSION = 1
const TABLES = ['blocks', 'marks', 'heads', 'tokens'] as const
type Table = (typeof TABLES)[number]

/** The value in tables whose keys say it all. */
const PRESENT = Uint8Array.of(1)

/** No name holds a slash, so the keys of two file systems never meet. */
const keyOf = (name: string, binary = ''): Buffer => Buffer.from(`${name}/${binary}`, 'latin1')

export async function openEmbedded(folder: string): Promise<Backend> {
  return new Embedded(
    await openDatabase(folder, { kind: 'relay', version: FORMAT_VERSION, tables: [...TABLES] }),
  )
}

class Embedded implements Backend {
  readonly #database: Database<Table>
  readonly #notices = new Notices()
  #batch: { changes: (() => void)[]; stored: Promise<void> } | undefined

  constructor(database: Database<Table>) {
    this.#database = database
  }

  fileSystem(name: string): HostStorage {
    const database = this.#database
    const has = (table: Table, keys: string[]): boolean[] =>
      keys.map((key) => database.has(table, keyOf(name, key)))
    return {
      has: async (links) => has('blocks', links),
      marked: async (marks) => has('marks', marks),
      get: async (links) => links.map((link) => database.get('blocks', keyOf(name, link))),
      put: (blocks) =>
        this.#write(() => {
          for (const { link, bytes } of blocks) {
            const key = keyOf(name, link)
            if (!database.has('blocks', key)) database.put('blocks', key, bytes)
          }
        }),
      heads: async () => this.#list('heads', name) as Link[],
      commit: async ({ add, drop, marks }) => {
        await this.#write(() => {
          for (const mark of marks) database.put('marks', keyOf(name, mark), PRESENT)
          for (const head of drop) database.remove('heads', keyOf(name, head))
          database.put('heads', keyOf(name, add), PRESENT)
        })
        this.#notices.notify(headsTopic(name))
      },
      watch: (listener) => this.#notices.watch(headsTopic(name), listener),
    }
  }

  tokens(name: string): TokenTable {
    const database = this.#database
    const read = (id: string): TokenRecord | undefined => {
      const bytes = database.get('tokens', keyOf(name, id))
      return bytes && JSON.parse(new TextDecoder().decode(bytes))
    }
    return {
      get: async (id) => {
        database.refresh()
        return read(id)
      },
      list: async () => this.#list('tokens', name).flatMap((id) => read(id) ?? []),
      add: (record) =>
        this.#write(() =>
          database.put('tokens', keyOf(name, record.id), Buffer.from(JSON.stringify(record))),
        ),
      remove: async (id) => {
        if (!read(id)) return false
        await this.#write(() => database.remove('tokens', keyOf(name, id)))
        this.#notices.notify(tokensTopic(name))
        return true
      },
      watch: (listener) => this.#notices.watch(tokensTopic(name), listener),
    }
  }

  async checkHealth(): Promise<void> {
    this.#database.has('heads', keyOf(''))
  }

  async close(): Promise<void> {
    await this.#database.close()
  }

  #list(table: Table, name: string): string[] {
    const prefix = keyOf(name)
    this.#database.refresh()
    return Array.from(this.#database.keys(table, prefix), (key) => toBinary(key.subarray(prefix.length)))
  }

  /** Changes made in one turn of the event loop share a transaction, and so one wait for the disk. */
  #write(change: () => void): Promise<void> {
    this.#batch ??= { changes: [], stored: nextTurn().then(() => this.#storeBatch()) }
    this.#batch.changes.push(change)
    return this.#batch.stored
  }

  #storeBatch(): void {
    const changes = this.#batch?.changes ?? []
    this.#batch = undefined
    this.#database.write(() => changes.forEach((change) => change()))
  }
}
