// Sync through a relay on loopback. It measures the built package, so run `npm run build` first.
//   node bench/sync.mjs [--files 100000] [--changes 200] [--only latency,clone,pushes] [--scale-out] [--json]
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { startServers } from '../scripts/servers.mjs'
import { measureClone } from './sync/clone.mjs'
import { measureLatency } from './sync/latency.mjs'
import { measurePushes } from './sync/pushes.mjs'
import { forkRelay } from './sync/shared.mjs'

const MEASURES = { latency: measureLatency, clone: measureClone, pushes: measurePushes }

/**
 * With `scaleOut`, the relay runs on throwaway PostgreSQL and S3 servers instead of its embedded store.
 * @returns {Promise<{ name: string, value: number, unit: string, peer?: string, peerValue?: number }[]>}
 */
export async function benchSync({
  files = 100_000,
  changes = 200,
  only = Object.keys(MEASURES),
  scaleOut = false,
} = {}) {
  const unknown = only.find((name) => !Object.hasOwn(MEASURES, name))
  if (unknown)
    throw new Error(`There is no measure "${unknown}". There are ${Object.keys(MEASURES).join(', ')}.`)
  const folder = await mkdtemp(join(tmpdir(), 'wnfs-bench-sync-'))
  let servers, relay
  try {
    servers = scaleOut ? await startServers() : undefined
    const storage = servers?.storage ?? join(folder, 'relay')
    relay = await forkRelay({ storage, limits: { requestsPerSecond: 1_000_000 } })
    const rows = []
    for (const name of only) rows.push(...(await MEASURES[name]({ relay, folder, files, changes })))
    return rows
  } finally {
    await relay?.stop()
    await servers?.stop()
    await rm(folder, { recursive: true, force: true })
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }]
  const { values } = parseArgs({
    options: { files: text, changes: text, only: text, 'scale-out': flag, json: flag },
  })
  const rows = await benchSync({
    files: values.files && Number(values.files),
    changes: values.changes && Number(values.changes),
    only: values.only?.split(','),
    scaleOut: values['scale-out'],
  })
  if (values.json) console.log(JSON.stringify(rows, undefined, 2))
  else console.table(rows)
}
