/** An S3 client for objects that are written once. That needs no conditional write, so any store will do. */
import { createHash } from 'node:crypto'
import { setTimeout as delay } from 'node:timers/promises'
import type { AwsClient } from 'aws4fetch'
import { messageOf, WnfsError } from '../../blocks/errors.ts'
import type { S3Options } from '../api.ts'
import { optionalPackage } from './optional-package.ts'

const RETRY_MILLISECONDS = [50, 250, 1000]
const TIMEOUT_MILLISECONDS = 60_000

interface Answer {
  status: number
  bytes: Uint8Array
}

export async function openBucket(options: S3Options | undefined): Promise<Bucket> {
  const [url, accessKeyId, secretAccessKey] = (['url', 'accessKeyId', 'secretAccessKey'] as const).map(
    (key) => {
      const value = options?.[key]
      if (typeof value === 'string' && value.trim()) return value.trim()
      throw new WnfsError('INVALID_ARGUMENT', `The S3 store needs its ${key}`)
    },
  )
  const base = URL.canParse(url) ? new URL(url) : undefined
  if (!base || !/^https?:$/.test(base.protocol) || base.href !== base.origin + base.pathname) {
    throw new WnfsError('INVALID_ARGUMENT', 'The URL of the S3 store must look like https://host/bucket')
  }
  const { AwsClient } = await optionalPackage('aws4fetch', import('aws4fetch'))
  const [region, sessionToken] = [options?.region?.trim(), options?.sessionToken?.trim()]
  const client = new AwsClient({ service: 's3', accessKeyId, secretAccessKey, region, sessionToken })
  return new Bucket(base.href.replace(/\/+$/, ''), client)
}

export class Bucket {
  readonly url: string
  readonly #client: AwsClient

  constructor(url: string, client: AwsClient) {
    this.url = url
    this.#client = client
  }

  async put(key: string, body: Uint8Array<ArrayBuffer>): Promise<void> {
    // With the hash signed, the store refuses a body that was damaged on the way.
    const headers = { 'x-amz-content-sha256': createHash('sha256').update(body).digest('hex') }
    const answer = await this.#send(key, { method: 'PUT', headers, body })
    if (answer.status !== 200) throw this.#refusal('write', key, answer)
  }

  /** The bytes from `start` up to `end`, or up to the object's end if that comes first. */
  async read(key: string, start: number, end: number): Promise<Uint8Array> {
    const answer = await this.#send(key, { method: 'GET', headers: { range: `bytes=${start}-${end - 1}` } })
    if (answer.status === 206) return answer.bytes
    if (answer.status === 200) return answer.bytes.subarray(start, end)
    throw this.#refusal('read', key, answer)
  }

  async #send(key: string, init: RequestInit): Promise<Answer> {
    for (let attempt = 0; ; attempt++) {
      const isLast = attempt === RETRY_MILLISECONDS.length
      try {
        // A redirect is not followed: the credentials are for this host alone.
        const request = await this.#client.sign(`${this.url}/${key}`, { ...init, redirect: 'manual' })
        const response = await fetch(request, { signal: AbortSignal.timeout(TIMEOUT_MILLISECONDS) })
        const answer = { status: response.status, bytes: new Uint8Array(await response.arrayBuffer()) }
        if (isLast || (answer.status < 500 && answer.status !== 429)) return answer
      } catch (cause) {
        const reason = messageOf((cause as Error).cause ?? cause)
        if (isLast)
          throw new WnfsError('STORE_FAILED', `S3 at ${this.url} is unreachable: ${reason}`, { cause })
      }
      await delay(RETRY_MILLISECONDS[attempt] * (0.5 + Math.random()))
    }
  }

  #refusal(verb: string, key: string, { status, bytes }: Answer): WnfsError {
    const reason = /<Code>(\w+)</.exec(new TextDecoder().decode(bytes))?.[1] ?? 'no reason given'
    return new WnfsError(
      status === 507 || reason === 'QuotaExceeded' ? 'STORE_FULL' : 'STORE_FAILED',
      `S3 refused to ${verb} ${this.url}/${key}: ${reason} (status ${status})`,
    )
  }
}
