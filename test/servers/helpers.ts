import { randomUUID } from 'node:crypto'
import pg from 'pg'
import { inject } from 'vitest'
import type { ScaleOutStorage } from 'wnfs-sdk/relay'

export async function sql(url: string, text: string, values?: unknown[]): Promise<Record<string, unknown>[]> {
  const client = new pg.Client(url)
  await client.connect()
  try {
    return (await client.query(text, values)).rows
  } finally {
    await client.end()
  }
}

/** An empty database and a prefix in the bucket, for one test. */
export async function newStorage(): Promise<ScaleOutStorage> {
  const { postgres, s3 } = inject('servers')
  const name = `test_${randomUUID().replaceAll('-', '')}`
  await sql(postgres, `CREATE DATABASE ${name}`)
  return { postgres: new URL(`/${name}`, postgres).href, s3: { ...s3, url: `${s3.url}/${name}` } }
}
