/** Temporary folders for a command's own use. */
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onDisk } from '../node/disk.ts'
import type { Context } from './context.ts'

/** A folder that is removed when the command ends. */
export function scratchFolder(context: Context): string {
  const folder = onDisk(tmpdir(), () => mkdtempSync(join(tmpdir(), 'wnfs-')))
  context.defer(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}
