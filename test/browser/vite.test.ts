// A new Vite project with no configuration, and the package as npm installs it. Needs the npm registry.
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { extname, join } from 'node:path'
import { transform } from 'esbuild'
import type { BrowserContext } from 'playwright-core'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { launch } from '../../scripts/chromium.mjs'
import { complaintsOf } from './complaints.ts'
import { INSTALL_MILLISECONDS, installApp, run, serve } from './packed.ts'

const VITE = 'node_modules/vite/bin/vite.js'
const work = mkdtempSync(join(tmpdir(), 'wnfs-vite-'))
let app: string
let browser: BrowserContext

beforeAll(async () => {
  app = await installApp(work, 'test/browser/vite-app')
  browser = await launch(join(work, 'profile'))
}, INSTALL_MILLISECONDS)

afterAll(async () => {
  await browser?.close()
  rmSync(work, { recursive: true, force: true })
})

async function expectPageAndWorkerToWork(command: string): Promise<void> {
  const server = await serve(app, VITE, command, '--host', '127.0.0.1', '--port', '0')
  onTestFinished(async () => {
    await server.stop()
  })
  const page = await browser.newPage()
  const complaints = complaintsOf(page)
  const shown = (): Promise<string | null> => page.locator('output:not(:empty)').textContent()

  await page.goto(server.url)
  expect(await shown()).toBe('page worker')
  await page.reload()
  expect(await shown()).toBe('page worker page worker')
  expect(complaints).toEqual([])
  await page.close()
  expect((await server.stop()).output).not.toMatch(/warn|error|externalized/i)
}

test('the development server runs it in a page and a worker', async () => {
  await expectPageAndWorkerToWork('dev')
})

test('so does the production build, which is plain scripts', async () => {
  expect((await run(app, process.execPath, VITE, 'build')).stderr).toBe('')
  const assets = readdirSync(join(app, 'dist/assets'))
  expect(assets.map(extname)).toEqual(['.js', '.js'])
  for (const name of assets) {
    const code = readFileSync(join(app, 'dist/assets', name), 'utf8')
    expect(code.match(/WebAssembly|vite-browser-external|["'`]node:/g)).toBeNull()
    // This format has no top-level await, so esbuild refuses code that uses it.
    await transform(code, { format: 'iife', logLevel: 'silent' })
  }
  await expectPageAndWorkerToWork('preview')
})

test('it can be imported during server rendering', async () => {
  const { stdout, stderr } = await run(app, process.execPath, 'render.js')
  const rendered = ['Rendered', expect.stringContaining('There is no IndexedDB here')]
  expect(stderr).toBe('')
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual([rendered, rendered])
})

test('importing it adds no global and starts nothing', async () => {
  const script = `const before = Reflect.ownKeys(globalThis)
    await Promise.all(['wnfs-sdk', 'wnfs-sdk/sync', 'wnfs-sdk/browser'].map((entry) => import(entry)))
    await new Promise((resolve) => setImmediate(resolve))
    const started = process.getActiveResourcesInfo().filter((kind) => /Timeout|Port|TCP/.test(kind))
    console.log(Reflect.ownKeys(globalThis).filter((name) => !before.includes(name)), started)`
  expect((await run(app, process.execPath, '--input-type=module', '-e', script)).stdout).toBe('[] []\n')
})
