// Runs each JavaScript sample of the README and the docs as a module of its own, against the built package.
// The guide's samples build on each other, and run as one.
// A line such as `console.log(x) // text` must print that text.
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { type Relay, startRelay } from 'wnfs-sdk/relay'
import { launch } from '../../scripts/chromium.mjs'

const run = promisify(execFile)
const project = fileURLToPath(new URL('../..', import.meta.url))
const work = fs.mkdtempSync(join(tmpdir(), 'wnfs-docs-'))
const pages = ['README.md', ...fs.readdirSync(join(project, 'docs')).map((name) => `docs/${name}`)]
  .filter((name) => name.endsWith('.md'))
  .map((name) => ({ name, text: fs.readFileSync(join(project, name), 'utf8') }))

const GUIDE = 'docs/guide.md'

const samples = pages.flatMap(({ name, text }) =>
  Array.from(text.matchAll(/^```(?:js|ts)\n([^]*?)^```/gm), ({ 1: code, index }) => ({
    page: name,
    place: `${name}:${text.slice(0, index).split('\n').length}`,
    code,
  })),
)

const standalone = samples.filter(({ page }) => page !== GUIDE)

const promisedBy = (code: string) =>
  Array.from(code.matchAll(/console\.log\(.*\) \/\/ (.*)/g), ([, text]) => text)

beforeAll(async () => {
  await run('npm', ['run', 'build'], { cwd: project })
  fs.mkdirSync(join(work, 'node_modules'))
  fs.symlinkSync(project, join(work, 'node_modules/wnfs-sdk'))
  for (const name of ['blockstore-core', 'fast-check']) {
    fs.symlinkSync(join(project, 'node_modules', name), join(work, 'node_modules', name))
  }
})

afterAll(() => fs.rmSync(work, { recursive: true, force: true }))

async function inNode(file: string, relay?: Relay) {
  const env = { ...process.env, WNFS_TOKEN: relay?.adminToken, NO_COLOR: '1' }
  return (await run(process.execPath, [file], { cwd: dirname(file), env, timeout: 100_000 })).stdout
}

async function inChromium(file: string, relay: Relay) {
  const { outputFiles } = await build({ entryPoints: [file], bundle: true, format: 'esm', write: false })
  const server = createServer(({ url }, response) => {
    const [type, body] = url === '/sample.js' ? ['text/javascript', outputFiles[0].text] : ['text/html', '']
    response.writeHead(200, { 'content-type': `${type}; charset=utf-8` }).end(body)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const browser = await launch(join(dirname(file), 'profile'))
  try {
    const page = await browser.newPage()
    const printed: string[] = []
    page.on('console', (message) => printed.push(message.text()))
    await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`)
    await page.evaluate(
      `globalThis.token = ${JSON.stringify(relay.adminToken)}; import('/sample.js').then(() => {})`,
    )
    return printed.join('\n')
  } finally {
    await browser.close()
    server.close()
  }
}

test.each(standalone)('the sample at $place runs', async ({ code }) => {
  const folder = fs.mkdtempSync(join(work, 'sample-'))
  const relay = await startRelay({ storage: fs.mkdtempSync(join(work, 'relay-')) })
  try {
    const file = join(folder, 'sample.mjs')
    fs.writeFileSync(file, code.replaceAll('https://relay.example', relay.url))
    const printed = await (code.includes('wnfs-sdk/browser') ? inChromium : inNode)(file, relay)
    const oneLine = (text: string) => text.replace(/\s+/g, ' ')
    for (const expected of promisedBy(code)) expect(oneLine(printed)).toContain(oneLine(expected))
  } finally {
    await relay.close()
  }
})

test('the guide runs as one script, and prints exactly what it says', async () => {
  const steps = samples.filter(({ page }) => page === GUIDE)
  const script = steps.map(({ code }) => code).join('\n')
  const file = join(fs.mkdtempSync(join(work, 'guide-')), 'guide.mjs')
  fs.writeFileSync(file, script)
  expect((await inNode(file)).trimEnd().split('\n')).toEqual(promisedBy(script))
})

describe.each(pages)('$name', ({ name, text }) => {
  test('links only to files and headings that exist', () => {
    const broken = Array.from(text.matchAll(/\]\((?!https?:)([^)]+)\)/g), ([, target]) => target).filter(
      (target) => {
        const [path, anchor] = target.split('#')
        const file = join(project, path ? join(dirname(name), path) : name)
        if (!anchor || !fs.existsSync(file)) return !fs.existsSync(file)
        const headings = fs.readFileSync(file, 'utf8').match(/(?<=^#+ ).*/gm) ?? []
        return !headings.some(
          (heading) =>
            heading
              .toLowerCase()
              .replace(/[^\w -]/g, '')
              .replaceAll(' ', '-') === anchor,
        )
      },
    )
    expect(broken).toEqual([])
  })
})
