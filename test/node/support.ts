import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import type { CID } from 'multiformats/cid'
import { onTestFinished } from 'vitest'
import type { Reader } from 'wnfs-sdk'
import { type DiskStore, openStore } from 'wnfs-sdk/node'
import { linkFor, RAW, toCid } from '../../src/blocks/link.ts'

export function tempFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'wnfs-test-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

export function folderWith(files: Record<string, string | Uint8Array>, folder = tempFolder()): string {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

export async function storeAt(folder = tempFolder()): Promise<DiskStore> {
  const store = await openStore(folder)
  onTestFinished(() => store.close())
  return store
}

export function rawBlock(text: string): { cid: CID; bytes: Uint8Array } {
  const bytes = new TextEncoder().encode(text)
  return { cid: toCid(linkFor(RAW, bytes)), bytes }
}

/** All that an export must give back, by relative path. */
export function describeFolder(folder: string, prefix = ''): Record<string, string> {
  const entries = readdirSync(folder).flatMap((name): [string, string][] => {
    const file = join(folder, name)
    const stats = lstatSync(file)
    if (stats.isSymbolicLink()) return [[prefix + name, `-> ${readlinkSync(file)}`]]
    if (stats.isFile())
      return [[prefix + name + (stats.mode & 0o100 ? '*' : ''), readFileSync(file, 'latin1')]]
    return [[`${prefix}${name}/`, ''], ...Object.entries(describeFolder(file, `${prefix}${name}/`))]
  })
  return Object.fromEntries(entries)
}

export async function textsIn(reader: Reader, path: string, prefix = ''): Promise<Record<string, string>> {
  const texts: Record<string, string> = {}
  for (const { name, type } of await reader.ls(path)) {
    if (type === 'directory')
      Object.assign(texts, await textsIn(reader, `${path}/${name}`, `${prefix}${name}/`))
    else texts[prefix + name] = await reader.readText(`${path}/${name}`)
  }
  return texts
}

/** Bundles a program where its imports resolve. Returns the script, which the caller removes. */
export function bundleScript(entry: URL): string {
  const outfile = fileURLToPath(
    new URL(`../../node_modules/.cache/script-${crypto.randomUUID()}.mjs`, import.meta.url),
  )
  buildSync({
    entryPoints: [fileURLToPath(entry)],
    outfile,
    bundle: true,
    platform: 'node',
    format: 'esm',
    conditions: ['wnfs-source'],
    logLevel: 'error',
  })
  return outfile
}

export interface Child {
  process: ChildProcess
  /** The next line that it prints, or nothing once it has ended. */
  line(): Promise<string | undefined>
  exit: Promise<unknown[]>
}

export function start(command: string, ...args: string[]): Child {
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'ignore'] })
  onTestFinished(() => void child.kill('SIGKILL'))
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  return { process: child, line: async () => (await lines.next()).value, exit: once(child, 'exit') }
}
