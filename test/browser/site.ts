import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import type { BrowserContext, Page } from 'playwright-core'
import { afterAll, afterEach, beforeAll, expect } from 'vitest'
import { sourceEntries } from '../support/source-entries.ts'
import { launch } from '../../scripts/chromium.mjs'
import { complaintsOf } from './complaints.ts'

const HTML = '<!doctype html><link rel="icon" href="data:,"><script src="/page.js"></script>'

export interface Site {
  /** A folder that is removed after the tests. */
  work: string
  /** A new tab that has loaded page.ts. It is closed after the test, which fails if it complained. */
  tab(): Promise<Page>
  restartBrowser(): Promise<void>
}

/** Serves the SDK, bundled from its source, to one Chromium for all tests of a file. */
export function useSite(): Site {
  const work = mkdtempSync(join(tmpdir(), 'wnfs-browser-'))
  const tabs = new Map<Page, string[]>()
  let browser: BrowserContext
  let script = ''
  const server = createServer(({ url }, response) => {
    const [type, body] = url === '/page.js' ? ['text/javascript', script] : ['text/html', HTML]
    response.writeHead(200, { 'content-type': `${type}; charset=utf-8` }).end(body)
  })

  beforeAll(async () => {
    const { outputFiles } = await build({
      entryPoints: [fileURLToPath(new URL('page.ts', import.meta.url))],
      bundle: true,
      write: false,
      ...sourceEntries,
    })
    script = outputFiles[0].text
    await once(server.listen(0, '127.0.0.1'), 'listening')
    browser = await launch(join(work, 'profile'))
  })

  afterEach(async () => {
    const complaints = [...tabs.values()].flat()
    for (const page of tabs.keys()) await page.close()
    tabs.clear()
    expect(complaints).toEqual([])
  })

  afterAll(async () => {
    await browser?.close()
    server.close()
    rmSync(work, { recursive: true, force: true })
  })

  return {
    work,
    async tab() {
      const page = await browser.newPage()
      tabs.set(page, complaintsOf(page))
      await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`)
      return page
    },
    async restartBrowser() {
      await browser.close()
      browser = await launch(join(work, 'profile'))
    },
  }
}
