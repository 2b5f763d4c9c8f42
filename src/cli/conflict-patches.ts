/** How `conflicts --patch` shows each version against the base. */
import type { Conflict, ConflictVersion } from '../root/api.ts'
import type { FileSystem } from '../fs/file-system.ts'
import { conflictTitle, versionLine } from './merging.ts'
import type { Output } from './output.ts'
import { type Content, contentAt, patchBetween, patchLines } from './patch.ts'

type PatchedVersion = ConflictVersion & { patch: string }
export type PatchedConflict = Omit<Conflict, 'versions'> & { versions: PatchedVersion[] }

export async function withPatches(fs: FileSystem, conflict: Conflict): Promise<PatchedConflict> {
  const { path, base } = conflict
  // Through the file system, which tells a size before anything is read.
  const common = base?.cid ? await contentAt(await fs.at(base.cid, path), path) : await base?.read()
  const versions: PatchedVersion[] = []
  for (const version of conflict.versions)
    versions.push({ ...version, patch: await patchOf(fs, path, common, version) })
  return { ...conflict, versions }
}

async function patchOf(
  fs: FileSystem,
  path: string,
  base: Content,
  version: ConflictVersion,
): Promise<string> {
  if (version.type === 'directory') return 'A directory has no lines to compare\n'
  const content = await contentAt(await fs.at(version.cid, path), path)
  return (
    (await patchBetween(base, content, { path })) ??
    (base ? 'The same content as the base\n' : 'An empty file\n')
  )
}

export function* patchedLines(output: Output, conflict: PatchedConflict): Iterable<string> {
  yield conflictTitle(output, conflict)
  if (conflict.versions.length > 0) yield `  ${baseLine(output, conflict)}`
  for (const [index, version] of conflict.versions.entries()) {
    yield versionLine(output, version, index)
    yield* patchLines(output, version.patch)
  }
}

function baseLine(output: Output, { base }: Conflict): string {
  if (!base) return 'no base is known, so each file is shown whole'
  return base.cid
    ? `${output.paint('dim', base.cid.toString())}  base`
    : 'the base is the merged text of several versions'
}
