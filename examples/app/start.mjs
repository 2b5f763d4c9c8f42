// Starts a relay and the page, both on loopback. Nothing outlives it.
//   node examples/app/start.mjs [--port N]
import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { createServer } from 'vite'
import { issueToken, startRelay } from 'wnfs-sdk/relay'
import { remote, Replica } from 'wnfs-sdk/sync'

const { values } = parseArgs({ options: { port: { type: 'string', default: '5173' } } })
if (!/^\d+$/.test(values.port.trim()) || Number(values.port) > 65535) {
  console.error('--port takes a number from 0 to 65535')
  process.exit(2)
}

const work = mkdtempSync(join(tmpdir(), 'wnfs-example-'))
process.on('exit', () => rmSync(work, { recursive: true, force: true }))

const relay = await startRelay({ storage: join(work, 'relay') })
const url = `${relay.url}/${randomUUID()}`
const { token } = await issueToken(url, { adminToken: relay.adminToken, access: 'write' })

const first = await Replica.create({ remotes: [remote(url, { token })], deletes: 'apply' })
await first.fs.write('/public/welcome.txt', 'Anyone who has the root can read this file.\n')
await first.fs.write('/private/shopping.txt', 'milk\nbread\napples\n')
await first.sync()

// In a real application no server has the key: the first device makes it, and the user takes it to the others.
const account = JSON.stringify({ url, token, key: first.fs.key })
const serveAccount = {
  name: 'account',
  resolveId: (id) => (id === 'virtual:account' ? id : null),
  load: (id) => (id === 'virtual:account' ? `export default ${account}` : null),
}

const page = await createServer({
  root: fileURLToPath(new URL('.', import.meta.url)),
  configFile: false,
  cacheDir: join(work, 'vite'),
  logLevel: 'warn',
  plugins: [serveAccount],
  server: { host: '127.0.0.1', port: Number(values.port), cors: false },
})
await page.listen()

async function stop() {
  await Promise.all([page.close(), relay.close()])
  process.exit()
}
// Vite's own handler would end the process before the relay has closed.
process.removeAllListeners('SIGTERM')
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void stop())

console.log(`Open ${page.resolvedUrls.local[0]} (the relay is at ${relay.url}). Ctrl+C ends both.`)
