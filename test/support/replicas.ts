import type { CID } from 'multiformats/cid'
import { expect } from 'vitest'
import {
  type Blockstore,
  type CreateOptions,
  diff,
  FileSystem,
  MemoryBlockstore,
  type Reader,
} from 'wnfs-sdk'

export const SECTIONS = ['/public', '/private']

/** A clock that moves a second with each look, so that no two writes are the same version. */
export function ticking(start = 1_700_000_000) {
  let seconds = start
  return () => seconds++ * 1000
}

const now = ticking()

export function create(options: CreateOptions = {}) {
  return FileSystem.create({ now, ...options })
}

/** Another device: the same blocks and root, and nothing cached. */
export function fork(fs: FileSystem, key = fs.key, root: CID = fs.root) {
  return FileSystem.open({ blockstore: fs.blockstore, root, key, now })
}

export async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}

/** Each file's text, by its path below `top`. */
export async function filesOf(reader: Reader, top: string) {
  const files: Record<string, string> = {}
  for (const path of await reader.search(`${top}/**`)) {
    if ((await reader.stat(path)).type !== 'directory')
      files[path.slice(top.length + 1)] = await reader.readText(path)
  }
  return files
}

export async function writeAll(fs: FileSystem, top: string, files: Record<string, string>) {
  await fs.transaction(async (tx) => {
    for (const [path, text] of Object.entries(files)) await tx.write(`${top}/${path}`, text)
  })
}

export function changesBetween(fs: FileSystem, from: CID, to = fs.root) {
  return collect(diff(fs.blockstore, from, to, { key: fs.key }))
}

export async function textsOf(conflict: { versions: { type: string; read(): Promise<Uint8Array> }[] }) {
  const files = conflict.versions.filter(({ type }) => type !== 'directory')
  return (
    await Promise.all(files.map(async (version) => Buffer.from(await version.read()).toString()))
  ).sort()
}

/** Remembers what is stored and counts what is read. Each view starts with no history cached. */
export class CountingStore implements Blockstore {
  reads: CID[] = []
  readonly written = new Map<string, { cid: CID; bytes: Uint8Array }>()
  readonly inner: Blockstore

  constructor(inner: Blockstore = new MemoryBlockstore()) {
    this.inner = inner
  }

  get(cid: CID) {
    this.reads.push(cid)
    return this.inner.get(cid)
  }

  put(cid: CID, bytes: Uint8Array) {
    this.written.set(cid.toString(), { cid, bytes })
    return this.inner.put(cid, bytes)
  }

  has(cid: CID) {
    return this.inner.has(cid)
  }
}

export function pattern(length: number) {
  const bytes = Buffer.alloc(length)
  for (let i = 0; i < length; i++) bytes[i] = i % 251
  return bytes
}

/** Three devices that have these files in common. */
export async function diverge(top: string, files: Record<string, string>, options?: CreateOptions) {
  const a = await create(options)
  await writeAll(a, top, files)
  return [a, await fork(a), await fork(a)]
}

/** What a reader sees must not depend on who merged, or on whether a write has recorded the merge. */
export async function expectEverywhere(
  fs: FileSystem,
  top: string,
  files: Record<string, string>,
  conflicts: string[] = [],
) {
  const recorder = await fork(fs)
  await recorder.setMetadata(top, { touched: true })
  for (const reader of [fs, await fork(fs), recorder, await fork(recorder)]) {
    expect(await filesOf(reader, top)).toEqual(files)
    expect((await reader.conflicts()).map(({ path }) => path)).toEqual(conflicts)
  }
}
