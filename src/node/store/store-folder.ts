/** Makes a folder a store, or checks that it is one of the right kind and version. */
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { threadId } from 'node:worker_threads'
import { pathError, quote } from '../../blocks/errors.ts'
import { decodeText } from '../../blocks/text.ts'
import { errnoOf } from '../disk.ts'

/** The file that makes a folder a store. It holds the store's kind and version, as in `replica 1`. */
export const MARKER = 'wnfs-store.version'

export interface Layout {
  kind: string
  /** That of a new store. */
  version: number
  /** The last one that is read, if that is a later one. */
  lastVersion?: number
}

/** What file managers and `mkfs` leave in a folder that its owner thinks of as empty. */
export const LITTER = new Set(['.DS_Store', 'Thumbs.db', 'desktop.ini', 'lost+found'])

export function isStore(directory: string): boolean {
  return existsSync(join(directory, MARKER))
}

/** Makes sure that the folder is a store of this layout, making it one if it is empty and that is allowed. Gives its version. */
export function claimFolder(directory: string, layout: Layout, create: boolean): number {
  const names = namesIn(directory)
  if (names.includes(MARKER)) return checkMarker(directory, layout)
  if (!create) throw pathError('NOT_FOUND', directory, 'is not a store')
  if (names.some((name) => !name.startsWith(MARKER) && !LITTER.has(name))) {
    throw pathError('ALREADY_EXISTS', directory, 'holds other files and is not a store. Use an empty folder')
  }
  mkdirSync(directory, { recursive: true, mode: 0o700 })
  writeMarker(directory, layout)
  return layout.version
}

export function writeMarker(directory: string, layout: Layout): void {
  // Renamed into place, so that a process that opens the store at this moment never reads half of it.
  const draft = join(directory, `${MARKER}.${process.pid}.${threadId}`)
  try {
    writeFileSync(draft, `${layout.kind} ${layout.version}\n`, { flush: true })
    renameSync(draft, join(directory, MARKER))
  } finally {
    rmSync(draft, { force: true })
  }
}

function namesIn(directory: string): string[] {
  try {
    return readdirSync(directory)
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') return []
    throw error
  }
}

function checkMarker(directory: string, layout: Layout): number {
  const text = decodeText(readFileSync(join(directory, MARKER))).trim()
  const [, kind, version] = /^([a-z]+)\s+(\d+)$/.exec(text) ?? []
  if (kind && kind !== layout.kind) {
    throw pathError('INVALID_ARGUMENT', directory, `is the store of a ${kind}, not of a ${layout.kind}`)
  }
  const { version: first, lastVersion: last = first } = layout
  if (Number(version) >= first && Number(version) <= last) return Number(version)
  const known = last > first ? `versions ${first} to ${last}` : `version ${first}`
  throw pathError(
    'UNSUPPORTED_VERSION',
    directory,
    `is a store of version ${quote(version ?? text)}, and this release reads ${known}`,
  )
}
