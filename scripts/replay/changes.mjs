// Makes git's changes in a file system, with its renames as `mv`.
import { posix } from 'node:path'

export const TOP = '/public'
export const MODES = { file: '100644', executable: '100755', symlink: '120000' }

/** No name from git is spelled like this. */
const PARKING = `${TOP}/%parking`

const placeOf = ({ path }) => `${TOP}/${path}`

/** Makes one version. */
export function applyChanges(fs, repository, changes) {
  const leaving = changes.filter(({ before, after }) => before && before.path !== after?.path)
  const arriving = changes.filter(({ after }) => after)
  return fs.transaction(async (tx) => {
    // A renamed file waits aside, as its new path may lead through its old one.
    await tx.mkdir(PARKING)
    for (const [index, { before, after }] of leaving.entries())
      await (after ? tx.mv(placeOf(before), `${PARKING}/${index}`) : tx.rm(placeOf(before)))
    await removeEmptied(tx, leaving, arriving)
    for (const [index, { after }] of leaving.entries()) {
      if (!after) continue
      await tx.mkdir(posix.dirname(placeOf(after)))
      await tx.mv(`${PARKING}/${index}`, placeOf(after))
    }
    await tx.rm(PARKING)
    for (const change of arriving) await writeFile(tx, repository, change)
  })
}

/** Nearest first. */
function* directoriesAbove(file) {
  for (let path = posix.dirname(placeOf(file)); path !== TOP; path = posix.dirname(path)) yield path
}

/** In git a directory goes with its last file. */
async function removeEmptied(tx, leaving, arriving) {
  const needed = new Set(arriving.flatMap(({ after }) => [...directoriesAbove(after)]))
  const left = new Set(leaving.flatMap(({ before }) => [...directoriesAbove(before)]))
  for (const path of [...left].sort((a, b) => b.length - a.length))
    if (!needed.has(path) && (await tx.ls(path)).length === 0) await tx.rm(path)
}

async function writeFile(tx, repository, { before, after }) {
  if (before?.id === after.id && before.mode === after.mode) return
  const path = placeOf(after)
  const bytes = await repository.read(after.id)
  if (after.mode === MODES.symlink) return tx.symlink(bytes.toString(), path)
  const metadata = { executable: after.mode === MODES.executable || undefined }
  return before?.id === after.id && before.mode !== MODES.symlink
    ? tx.setMetadata(path, metadata)
    : tx.write(path, bytes, { metadata })
}
