// Folders, stores and relays that last for one test.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import type { Build } from './builds.ts'

export const adminToken = 'the-admin-token-of-the-release-tests'

export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'wnfs-release-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

export async function storeOf(build: Build, folder: string, options?: { create: boolean }) {
  const store = await build.node.openStore(folder, options)
  onTestFinished(() => store.close())
  return store
}

/** `url` is that of one file system at the relay. */
export async function relayOf(build: Build, storage = scratchFolder()) {
  const relay = await build.relay.startRelay({ storage, adminToken })
  onTestFinished(() => relay.close())
  return { url: `${relay.url}/notes`, close: () => relay.close() }
}

export const remotesOf = (build: Build, url: string, token = adminToken) => [
  build.sync.remote(url, { token }),
]
