// All that a build can read of a file system, as plain values that compare across builds.
import { createHash } from 'node:crypto'
import type { FileSystem, Reader, Version } from 'wnfs-sdk'

export const digest = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex')

/** Only members that the first release has are taken: later builds may give more. */
export async function contentsOf(fs: FileSystem) {
  const tree: Record<string, unknown> = {}
  for (const path of await fs.search('/**')) tree[path] = await nodeAt(fs, path)
  const { deletes, pretty } = fs.settings
  return {
    root: String(fs.root),
    settings: { deletes, pretty },
    tree,
    conflicts: await conflictsIn(fs),
    histories: [await historyOf(fs, '/public'), await historyOf(fs, '/private')],
  }
}

async function nodeAt(reader: Reader, path: string) {
  const { type, size, cid, target, metadata } = await reader.stat(path)
  const content = type === 'file' ? digest(await reader.read(path)) : undefined
  return { type, size, cid: cid?.toString(), target, metadata, content }
}

async function conflictsIn(reader: Reader) {
  const conflicts = []
  for (const { path, kind, versions } of await reader.conflicts()) {
    const files = versions.filter(({ type }) => type === 'file')
    const contents = await Promise.all(files.map(async (file) => digest(await file.read())))
    conflicts.push({ path, kind, versions: versions.map(({ cid }) => String(cid)), contents })
  }
  return conflicts
}

async function historyOf(fs: FileSystem, section: string) {
  const versions = []
  for await (const version of fs.history(section, { all: true })) {
    // The first release leaves out a private merge that no write has recorded.
    if (await fs.blockstore.has(version.cid)) versions.push(await pastAt(fs, section, version))
  }
  return versions
}

async function pastAt(
  fs: FileSystem,
  section: string,
  { cid, parents, time, merge, forced, resolved }: Version,
) {
  const past = await fs.at(cid, section)
  const files: Record<string, string> = {}
  for (const path of await past.search(`${section}/**/*.txt`)) files[path] = await past.readText(path)
  return { cid: String(cid), parents: parents.map(String), time, merge, forced, resolved, files }
}
