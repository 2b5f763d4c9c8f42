// How long a page is kept from responding while it writes and reads a large private file in IndexedDB.
// Measures dist/, so build first. Needs Chromium.
//   node bench/browser.mjs [--mib N] [--runs N]
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { build } from 'esbuild'
import { launch } from '../scripts/chromium.mjs'

/** Runs in the page. */
async function measure(mib) {
  const { FileSystem, openStore } = globalThis.sdk
  const fs = await FileSystem.create(await openStore(crypto.randomUUID()))
  const bytes = new Uint8Array(mib * 2 ** 20).fill(1)
  const blob = new Blob([bytes])
  const steps = {
    'write from a Blob': () => fs.write('/private/blob', blob),
    'write from bytes': () => fs.write('/private/bytes', bytes),
    'read as a stream': () => fs.readStream('/private/blob').pipeTo(new WritableStream()),
    'small write': () => fs.write('/private/small', 'text'),
  }
  const results = {}
  for (const [name, step] of Object.entries(steps)) {
    const start = performance.now()
    let [last, pause] = [start, 0]
    const tick = () => {
      pause = Math.max(pause, performance.now() - last)
      last = performance.now()
    }
    const timer = setInterval(tick, 1)
    await step()
    clearInterval(timer)
    tick()
    results[name] = { total: last - start, pause }
  }
  return results
}

const { values } = parseArgs({
  options: { mib: { type: 'string', default: '100' }, runs: { type: 'string', default: '3' } },
})
const { outputFiles } = await build({
  stdin: {
    contents: `export * from './index.js'; export * from './browser/index.js'`,
    resolveDir: fileURLToPath(new URL('../dist', import.meta.url)),
  },
  bundle: true,
  write: false,
  globalName: 'sdk',
})
const server = createServer((_, response) => response.writeHead(200, { 'content-type': 'text/html' }).end())
await once(server.listen(0, '127.0.0.1'), 'listening')
const profile = await mkdtemp(join(tmpdir(), 'wnfs-bench-'))
const browser = await launch(profile)
try {
  const runs = []
  while (runs.length < Number(values.runs)) {
    const page = await browser.newPage()
    await page.goto(`http://127.0.0.1:${server.address().port}/`)
    await page.addScriptTag({ content: outputFiles[0].text })
    runs.push(await page.evaluate(measure, Number(values.mib)))
    await page.close()
  }
  console.log(`${values.mib} MiB, Chromium ${browser.browser().version()}, milliseconds in each run`)
  for (const name of Object.keys(runs[0])) {
    const list = (field) => runs.map((run) => Math.round(run[name][field])).join(', ')
    console.log(`${name.padEnd(18)} total ${list('total').padEnd(22)} longest pause ${list('pause')}`)
  }
} finally {
  await browser.close()
  server.close()
  await rm(profile, { recursive: true, force: true })
}
