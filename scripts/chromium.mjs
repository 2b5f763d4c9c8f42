// Starts the machine's own Chromium, for the browser tests and the browser benchmark.
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome']
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
]

function findChromium() {
  const folders = (process.env.PATH ?? '').split(delimiter)
  const onPath = NAMES.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync)
  const found = process.env.WNFS_CHROMIUM ?? onPath
  if (!found) throw new Error('Chromium is needed: put it on PATH, or set WNFS_CHROMIUM to its file')
  return found
}

/**
 * @param {string} profile A folder. Without one IndexedDB would stay in memory.
 * @returns {Promise<import('playwright-core').BrowserContext>}
 */
export async function launch(profile, options = {}) {
  const browser = await chromium.launchPersistentContext(profile, {
    executablePath: findChromium(),
    args: FLAGS,
    ...options,
  })
  browser.setDefaultTimeout(30_000)
  return browser
}
