import { fork } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { issueToken } from 'wnfs-sdk/relay'

export const WORKER = new URL('worker.mjs', import.meta.url)

export const pathOf = (file) => `d${file % 50}/d${Math.floor(file / 50) % 70}/f${file}`

/** 1 KiB that neither repeats nor compresses. */
export const contentOf = (file) => createHash('shake128', { outputLength: 1024 }).update(`${file}`).digest()

export function fill(fs, files) {
  return fs.transaction(async (tx) => {
    for (let file = 0; file < files; file++) await tx.write(`/public/${pathOf(file)}`, contentOf(file))
  })
}

export const rounded = (value) => Number(value.toPrecision(3))

export function percentile(values, share) {
  return rounded(values.toSorted((a, b) => a - b)[Math.floor(values.length * share)])
}

/** A relay in a process of its own. `open` gives the URL of a file system on it, and a token to write there. */
export async function forkRelay(options) {
  const child = fork(WORKER, ['relay'])
  const exited = once(child, 'exit')
  child.send(options)
  const [address] = await Promise.race([once(child, 'message'), exited])
  if (!address?.url) throw new Error('The relay did not start')
  return {
    async open(name) {
      const url = `${address.url}/${name}`
      const { token } = await issueToken(url, { adminToken: address.adminToken, access: 'write' })
      return { url, token }
    },
    async stop() {
      if (child.connected) child.disconnect()
      await exited
    },
  }
}
