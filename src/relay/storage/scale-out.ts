/** Storage for many relays: blocks in S3, and heads, tokens, notices and the block index in PostgreSQL. */
import { toBinary } from '../../blocks/bytes.ts'
import { Cache } from '../../blocks/cache.ts'
import { blockError, type Link, verifyBlock } from '../../blocks/link.ts'
import type { HeadChange, HostStorage, LinkedBlock, Mark } from '../../sync/protocol/storage.ts'
import type { ScaleOutStorage } from '../api.ts'
import type { Backend, TokenRecord, TokenTable } from './backend.ts'
import { openBucket } from './bucket.ts'
import { headsTopic, tokensTopic } from './notices.ts'
import { Packs, type Place } from './packs.ts'
import { CHANNEL, openPostgres, type Postgres } from './postgres.ts'
import { checkPairing, prepareSchema } from './schema.ts'

const CACHED_PLACES = 200_000

/** What a process shares among file systems. Blocks never change or move, so its caches cannot be stale. */
interface Shared {
  postgres: Postgres
  packs: Packs
  places: Cache<string, Place>
}

const toBytea = (binary: string): Buffer => Buffer.from(binary, 'latin1')

export async function openScaleOut(
  storage: ScaleOutStorage,
  onError: (error: unknown) => void,
): Promise<Backend> {
  const bucket = await openBucket(storage.s3)
  const postgres = await openPostgres(storage.postgres, onError)
  try {
    const id = await prepareSchema(postgres, bucket)
    await checkPairing(bucket, id)
    await postgres.listen()
    const shared: Shared = { postgres, packs: new Packs(bucket), places: new Cache(CACHED_PLACES) }
    return {
      fileSystem: (name) => new ScaleOutFileSystem(shared, name),
      tokens: (name) => tokenTable(postgres, name),
      checkHealth: async () => {
        await Promise.all([postgres.query('SELECT 1'), checkPairing(bucket, id)])
      },
      close: () => postgres.close(),
    }
  } catch (error) {
    await postgres.close()
    throw error
  }
}

class ScaleOutFileSystem implements HostStorage {
  readonly #shared: Shared
  readonly #name: string

  constructor(shared: Shared, name: string) {
    this.#shared = shared
    this.#name = name
  }

  async has(links: Link[]): Promise<boolean[]> {
    return (await this.#locate(links)).map(Boolean)
  }

  async get(links: Link[]): Promise<(Uint8Array | undefined)[]> {
    const places = await this.#locate(links)
    const found = await this.#shared.packs.read(
      this.#name,
      places.filter((place) => place !== undefined),
    )
    let next = 0
    return places.map((place, index) => {
      if (!place) return undefined
      const bytes = found[next++]
      try {
        verifyBlock(links[index], bytes)
      } catch (cause) {
        throw blockError('STORE_FAILED', links[index], `is damaged in the pack ${place.pack}`, cause)
      }
      return bytes
    })
  }

  /** The pack is written before the index names it. A crash between the two leaves only a spare object. */
  async put(blocks: LinkedBlock[]): Promise<void> {
    const isStored = await this.has(blocks.map(({ link }) => link))
    const fresh = blocks.filter((_, index) => !isStored[index])
    if (fresh.length === 0) return
    const places = await this.#shared.packs.write(this.#name, fresh)
    // In key order, so that two pushes of the same blocks cannot deadlock.
    await this.#shared.postgres.query(
      `INSERT INTO wnfs_blocks (name, cid, pack, start, length)
       SELECT $1, cid, $2, start, length FROM unnest($3::bytea[], $4::integer[], $5::integer[]) AS b (cid, start, length)
       ORDER BY cid ON CONFLICT DO NOTHING`,
      [
        this.#name,
        places[0].pack,
        fresh.map(({ link }) => toBytea(link)),
        places.map(({ start }) => start),
        places.map(({ length }) => length),
      ],
    )
    fresh.forEach(({ link }, index) => this.#shared.places.set(this.#placeKey(link), places[index]))
  }

  async marked(marks: Mark[]): Promise<boolean[]> {
    if (marks.length === 0) return []
    const rows = await this.#shared.postgres.query<{ mark: Buffer }>(
      'SELECT mark FROM wnfs_marks WHERE name = $1 AND mark = ANY ($2)',
      [this.#name, marks.map(toBytea)],
    )
    const found = new Set(rows.map(({ mark }) => toBinary(mark)))
    return marks.map((mark) => found.has(mark))
  }

  async heads(): Promise<Link[]> {
    const rows = await this.#shared.postgres.query<{ head: Buffer }>(
      'SELECT unnest(heads) AS head FROM wnfs_heads WHERE name = $1 ORDER BY head',
      [this.#name],
    )
    return rows.map(({ head }) => toBinary(head) as Link)
  }

  /**
   * The whole set is one row, whose lock puts commits in order. With a row for each head,
   * two heads that contain each other could drop each other at the same moment.
   */
  async commit({ add, drop, marks }: HeadChange): Promise<void> {
    await this.#shared.postgres.query(
      `WITH marked AS (
         INSERT INTO wnfs_marks (name, mark) SELECT $1, mark FROM unnest($4::bytea[]) AS mark
         ORDER BY mark ON CONFLICT DO NOTHING)
       INSERT INTO wnfs_heads AS stored (name, heads) VALUES ($1, ARRAY[$2::bytea])
       ON CONFLICT (name) DO UPDATE SET heads =
         ARRAY(SELECT head FROM unnest(stored.heads) AS head WHERE head <> ALL ($3)) || excluded.heads
       RETURNING pg_notify('${CHANNEL}', $5)`,
      [this.#name, toBytea(add), [add, ...drop].map(toBytea), marks.map(toBytea), headsTopic(this.#name)],
    )
  }

  watch(listener: () => void): () => void {
    return this.#shared.postgres.notices.watch(headsTopic(this.#name), listener)
  }

  async #locate(links: Link[]): Promise<(Place | undefined)[]> {
    const { postgres, places } = this.#shared
    const cached = links.map((link) => places.get(this.#placeKey(link)))
    const unknown = links.filter((_, index) => !cached[index])
    if (unknown.length === 0) return cached
    const rows = await postgres.query<Place & { cid: Buffer }>(
      'SELECT cid, pack, start, length FROM wnfs_blocks WHERE name = $1 AND cid = ANY ($2)',
      [this.#name, unknown.map(toBytea)],
    )
    const found = new Map(rows.map(({ cid, ...place }) => [toBinary(cid), place]))
    for (const [link, place] of found) places.set(this.#placeKey(link), place)
    return links.map((link, index) => cached[index] ?? found.get(link))
  }

  #placeKey(link: string): string {
    return `${this.#name}/${link}`
  }
}

function tokenTable({ query, notices }: Postgres, name: string): TokenTable {
  const select = `SELECT id, hash, access, label, (extract(epoch FROM issued) * 1000)::float8 AS issued
    FROM wnfs_tokens WHERE name = $1`
  return {
    get: async (id) => (await query<TokenRecord>(`${select} AND id = $2`, [name, id]))[0],
    list: () => query<TokenRecord>(select, [name]),
    add: async ({ id, hash, access, label, issued }) => {
      const values = [name, id, hash, access, label, new Date(issued)]
      await query('INSERT INTO wnfs_tokens VALUES ($1, $2, $3, $4, $5, $6)', values)
    },
    remove: async (id) => {
      const removed = await query(
        `DELETE FROM wnfs_tokens WHERE name = $1 AND id = $2 RETURNING pg_notify('${CHANNEL}', $3)`,
        [name, id, tokensTopic(name)],
      )
      return removed.length > 0
    },
    watch: (listener) => notices.watch(tokensTopic(name), listener),
  }
}
