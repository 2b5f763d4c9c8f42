import { readdirSync, readFileSync } from 'node:fs'
import { expect } from 'vitest'
import { type Blockstore, FileSystem, MemoryBlockstore, readCar, type Reader } from 'wnfs-sdk'
import { sha256Hex, treeOf } from '../peers/listing.ts'

export interface FileSummary {
  size: number
  sha256: string
}

export interface Listing {
  files: Record<string, FileSummary>
  dirs: string[]
}

export interface Manifest {
  root: string
  public: Listing & { cid: string; revisions: (Listing & { cid: string })[] }
  private:
    | null
    | (Listing & {
        accessKey: string
        revisions: (Listing & { accessKey: string; snapshotKey: string })[]
        listingConfirmed?: boolean
        conflicts?: Record<string, FileSummary[]>
        fileHistory?: { path: string; accessKey: string; versions: FileSummary[] }
      })
  share?: {
    senderDid: string
    devices: { name: string; privateJwk: JsonWebKey }[]
    shares: (Listing & { kind: string; file?: FileSummary })[]
  }
}

const folder = new URL('../../../shared/interop/', import.meta.url)

export const NAMES = readdirSync(folder).flatMap((file) => /^(.+)\.car$/.exec(file)?.[1] ?? [])
export const keyOf = (hex: string): Uint8Array => Buffer.from(hex, 'hex')
export const summaryOf = (bytes: Uint8Array): FileSummary => ({
  size: bytes.length,
  sha256: sha256Hex(bytes),
})

export function manifestOf(name: string): Manifest {
  return JSON.parse(readFileSync(new URL(`${name}.json`, folder), 'utf8'))
}

/** Opened with its first key, if it has one. */
export async function openFixture(
  name: string,
  blockstore: Blockstore = new MemoryBlockstore(),
): Promise<FileSystem> {
  const { root } = await readCar(readFileSync(new URL(`${name}.car`, folder)), blockstore)
  const hex = manifestOf(name).private?.accessKey
  return FileSystem.open({ blockstore, root, key: hex === undefined ? undefined : keyOf(hex) })
}

export async function listingOf(reader: Reader, top: string): Promise<Listing> {
  const listing: Listing = { files: {}, dirs: [] }
  for (const [path, sha256] of Object.entries(await treeOf(reader, top, sha256Hex))) {
    if (sha256 === null) listing.dirs.push(path)
    else listing.files[path] = { size: (await reader.stat(`${top}/${path}`)).size, sha256 }
  }
  listing.dirs.sort()
  return listing
}

export async function expectListing(reader: Reader, top: string, { files, dirs }: Listing): Promise<void> {
  expect(await listingOf(reader, top)).toEqual({ files, dirs: dirs.toSorted() })
}
