// Writing, reading and versioning in memory. Every library runs this same code.
import { time } from '../clock.mjs'
import { assertContent, edits, noise, tree } from '../data.mjs'

const libraryOf = (side) => import(`../libraries/${side === 'portable' ? 'ours' : side}.mjs`)

/** Opens cold and reads. Contents are compared once the clock has stopped. */
async function timeReading(volume, files) {
  const contents = []
  let reader
  const milliseconds = await time(async () => {
    reader = await volume.reopen()
    for (const file of files) contents.push(await reader.read(file))
  })
  reader.close?.()
  files.forEach((file, index) => assertContent(file, contents[index]))
  return milliseconds
}

async function smallFiles(side, section, fileCount, versionCount) {
  const { createVolume } = await libraryOf(side)
  const allFiles = tree(fileCount)
  return async (share) => {
    const files = allFiles.slice(0, Math.ceil(fileCount * share))
    const changes = edits(files, Math.ceil(versionCount * share))
    const volume = await createVolume(section)
    const write = await time(() => volume.commit(files))
    const read = await timeReading(volume, files)
    const versions = await time(async () => {
      for (const change of changes) await volume.commit([change])
    })
    await timeReading(volume, changes)
    volume.close?.()
    return { write, read, versions }
  }
}

async function largeFile(side, section, size) {
  const { createVolume } = await libraryOf(side)
  const bytes = noise('large', size)
  return async (share) => {
    const file = { names: ['large'], path: 'large', bytes: bytes.subarray(0, Math.ceil(size * share)) }
    const volume = await createVolume(section)
    const write = await time(() => volume.commit([file]))
    const read = await timeReading(volume, [file])
    volume.close?.()
    return { write, read }
  }
}

/** Nest is shown for writing only, and a sample is read back: all its rows would take minutes. */
export async function publicWrite({ side, sized }) {
  const { createVolume } = await libraryOf(side)
  const allFiles = tree(sized(10_000))
  return async (share) => {
    const files = allFiles.slice(0, Math.ceil(allFiles.length * share))
    const volume = await createVolume('public')
    const write = await time(() => volume.commit(files))
    await timeReading(
      volume,
      files.filter((_, index) => index % 50 === 0),
    )
    return { write }
  }
}

export const publicFiles = ({ side, sized }) => smallFiles(side, 'public', sized(10_000), sized(1000))
export const privateFiles = ({ side, sized }) => smallFiles(side, 'private', sized(200), sized(20))
export const publicLarge = ({ side, sized }) => largeFile(side, 'public', sized(64 * 2 ** 20))
export const privateLarge = ({ side, sized }) => largeFile(side, 'private', sized(64 * 2 ** 20))
