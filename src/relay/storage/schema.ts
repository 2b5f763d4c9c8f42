/** Sets up the tables in PostgreSQL, and ties them to one bucket. */
import { randomUUID } from 'node:crypto'
import { messageOf, WnfsError } from '../../blocks/errors.ts'
import type { Bucket } from './bucket.ts'
import type { Postgres } from './postgres.ts'

const FORMAT_VERSION = 1
/** "wnfs" in ASCII. */
const SCHEMA_LOCK = 0x776e6673

// Hashes lead the keys, so no query plan can be tempted to scan all the rows of a name.
const TABLES = `
  CREATE TABLE wnfs_relay (version integer NOT NULL, id uuid NOT NULL);
  CREATE TABLE wnfs_heads (name text COLLATE "C" PRIMARY KEY, heads bytea[] NOT NULL);
  CREATE TABLE wnfs_blocks (
    name text COLLATE "C", cid bytea, pack uuid NOT NULL, start integer NOT NULL, length integer NOT NULL,
    PRIMARY KEY (cid, name));
  CREATE TABLE wnfs_marks (name text COLLATE "C", mark bytea, PRIMARY KEY (mark, name));
  CREATE TABLE wnfs_tokens (
    name text COLLATE "C", id text, hash text NOT NULL, access text NOT NULL, label text NOT NULL,
    issued timestamptz NOT NULL, PRIMARY KEY (name, id));`

/** The object that pairs a bucket with a database. No file system's name starts with `_`. */
const markerKey = (id: string): string => `v1/_relay/${id}`

/** Makes the tables if there are none, and returns the id that pairs them with the bucket. */
export function prepareSchema(postgres: Postgres, bucket: Bucket): Promise<string> {
  return postgres.transaction(async (query) => {
    // Relays that start together take turns.
    await query('SELECT pg_advisory_xact_lock($1)', [SCHEMA_LOCK])
    const existing = await query(
      `SELECT FROM pg_tables WHERE tablename = 'wnfs_relay' AND schemaname = ANY (current_schemas(false))`,
    )
    if (existing.length === 0) {
      const id = randomUUID()
      await query(TABLES)
      await query('INSERT INTO wnfs_relay VALUES ($1, $2)', [FORMAT_VERSION, id])
      await bucket.put(markerKey(id), new TextEncoder().encode(id))
      return id
    }
    const [found] = await query<{ version: number; id: string }>('SELECT * FROM wnfs_relay')
    if (found?.version === FORMAT_VERSION) return found.id
    throw new WnfsError(
      'UNSUPPORTED_VERSION',
      `The relay's tables in PostgreSQL have version ${found?.version}, and this release reads ${FORMAT_VERSION}`,
    )
  })
}

/** A relay with the wrong bucket would acknowledge blocks that no other relay can read. */
export async function checkPairing(bucket: Bucket, id: string): Promise<void> {
  try {
    await bucket.read(markerKey(id), 0, id.length)
  } catch (cause) {
    const message = `Could not confirm that the bucket is the one this database was set up with. ${messageOf(cause)}`
    throw new WnfsError('STORE_FAILED', message, { cause })
  }
}
