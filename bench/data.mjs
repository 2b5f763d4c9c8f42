// The files that every library is given.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'

const FILES_PER_PART = 10_000
const LEAVES_PER_PART = 336
const LEAVES_PER_DIRECTORY = 24

/** Bytes that neither repeat nor compress, the same on every run. */
export function noise(seed, length = 1024) {
  return new Uint8Array(createHash('shake128', { outputLength: length }).update(seed).digest())
}

const WORDS = Array.from({ length: 256 }, (_, index) =>
  Buffer.from(noise(`word ${index}`, 2 + (index % 7)).map((byte) => 97 + (byte % 26))).toString(),
)

/** Lines of made-up words, of about this length in all. They compress to about half. */
export function prose(seed, length) {
  const words = Array.from(noise(seed, Math.ceil(length / 6)), (byte) => WORDS[byte])
  return Array.from(
    { length: Math.ceil(words.length / 12) },
    (_, line) => `${words.slice(12 * line, 12 * line + 12).join(' ')}\n`,
  )
}

/**
 * Files of 1 KiB, about 30 to a directory. 10,000 lie in 350 directories on two levels, and a
 * larger tree holds several such trees side by side.
 */
export function tree(count) {
  const leaves = Math.ceil((Math.min(count, FILES_PER_PART) * LEAVES_PER_PART) / FILES_PER_PART)
  return Array.from({ length: count }, (_, index) => {
    const leaf = Math.floor(((index % FILES_PER_PART) * leaves) / Math.min(count, FILES_PER_PART))
    const part = count > FILES_PER_PART ? [`part${Math.floor(index / FILES_PER_PART)}`] : []
    const names = [...part, `dir${Math.floor(leaf / LEAVES_PER_DIRECTORY)}`, `dir${leaf}`, `file${index}`]
    return { names, path: names.join('/'), bytes: noise(`${index}`) }
  })
}

/** New content for files spread evenly over the tree. Edits with another `offset` touch other files. */
export function edits(files, count, offset = 0) {
  return Array.from({ length: count }, (_, index) => ({
    ...files[Math.floor((index * files.length) / count + offset) % files.length],
    bytes: noise(`edit ${offset} ${index}`),
  }))
}

export function assertContent(file, bytes) {
  assert.ok(Buffer.compare(file.bytes, bytes) === 0, `${file.path} does not hold what was written`)
}
