/** `import` and `export`: copy between a folder on the disk and a directory of the tree. */
import { quote } from '../../blocks/errors.ts'
import { exportFolder } from '../../node/folder/export-folder.ts'
import { importFolder } from '../../node/folder/import-folder.ts'
import type { Context } from '../context.ts'
import { EXIT } from '../failure.ts'
import { outsideStore } from '../disk-files.ts'
import { openHead, openReader, treePath } from '../open.ts'
import { useStore } from '../store.ts'
import { showBytes, showName } from '../text.ts'

export async function importTree(context: Context, folder: string, destination: string): Promise<void> {
  const { output, options } = context
  const path = treePath(destination)
  const fs = await openHead(context, path)
  const { state } = await useStore(context)
  const task = context.task('Importing')
  const result = await importFolder(fs, outsideStore(context, folder), path, {
    ...task,
    state,
    force: options.force,
  })

  // A backup that lacks a file has to be noticed. A socket or a FIFO has nothing to back up.
  if (result.skipped.some(({ reason }) => reason === 'unreadable')) context.status = EXIT.failed
  for (const { reason, message } of result.skipped) if (reason !== 'store') output.warn(message)
  await output.result(result, [`Imported into ${quote(path)}: ${tally(result)}, ${result.removed} removed`])
  if (result.removed > 0) {
    output.note(
      `What the folder lacks was removed. \`wnfs log ${showName(path)}\` lists it, and \`wnfs restore\` brings it back.`,
    )
  }
}

export async function exportTree(context: Context, source: string, folder: string): Promise<void> {
  const { output, options } = context
  const path = treePath(source)
  const reader = await openReader(context, path)
  const task = context.task('Exporting')
  const result = await exportFolder(reader, path, outsideStore(context, folder), {
    ...task,
    force: options.force,
  })

  const { skipped } = result
  if (skipped.length > 0) context.status = EXIT.failed
  for (const { message } of skipped) output.warn(message)
  await output.result(result, [`Exported to ${quote(folder)}: ${tally(result)}, ${skipped.length} left out`])
  if (skipped.some(({ reason }) => reason === 'exists') && !options.force) {
    output.note('--force replaces the files that differ.')
  }
}

function tally({ written, bytes, unchanged }: { written: number; bytes: number; unchanged: number }): string {
  return `${written} written (${showBytes(bytes)}), ${unchanged} unchanged`
}
