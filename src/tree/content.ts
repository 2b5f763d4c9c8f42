/** Cutting, reading and comparing file contents, whichever section holds them. */
import { concat, equalBytes } from '../blocks/bytes.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'
import type { Content } from './node.ts'
import type { Bytes, Section } from './section.ts'

/** Past this, contents are not read, and their fingerprints decide. A needless conflict loses nothing. */
const MAX_COMPARED_BYTES = 2 ** 28
const COMPARED_CHUNK_BYTES = 2 ** 18

/** Cuts bytes into chunks of one size, and a shorter last one. No chunk is empty. */
export async function* chunked(bytes: Bytes, size: number): AsyncGenerator<Uint8Array> {
  if (bytes instanceof Uint8Array) {
    for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size)
    return
  }
  let chunk: Uint8Array | undefined
  let filled = 0
  /** A short piece that needs no copy if it turns out to be the last. */
  let held: Uint8Array | undefined
  const isOwned = Symbol.iterator in bytes
  for await (const piece of Array.isArray(bytes) ? drain(bytes) : bytes) {
    if (held) (chunk = new Uint8Array(size)).set(held)
    held = undefined
    if (isOwned && filled === 0 && piece.length > 0 && piece.length <= size) {
      if (piece.length === size) yield piece
      else filled = (held = piece).length
      continue
    }
    for (let taken = 0; taken < piece.length;) {
      const part = piece.subarray(taken, taken + size - filled)
      chunk ??= new Uint8Array(size)
      chunk.set(part, filled)
      filled += part.length
      taken += part.length
      if (filled < size) continue
      yield chunk
      chunk = undefined
      filled = 0
    }
  }
  if (filled > 0) yield held ?? chunk!.slice(0, filled)
}

/** Lets go of each piece as it is used. */
function* drain(pieces: Uint8Array[]): Generator<Uint8Array> {
  for (pieces.reverse(); pieces.length > 0;) yield pieces.pop()!
}

/** Always returns a new array. */
export async function readWhole(
  chunks: AsyncIterable<Uint8Array>,
  expectedBytes: number,
): Promise<Uint8Array> {
  if (expectedBytes > LIMITS.readBytes)
    throw limitError('A read of this size, unless streamed,', LIMITS.readBytes)
  const parts: Uint8Array[] = []
  for await (const chunk of chunks) parts.push(chunk)
  return concat(parts)
}

export async function readAll(section: Section, content: Content): Promise<Uint8Array> {
  const size = await section.sizeOf(content)
  return readWhole(section.readContent(content, 0, size), size)
}

/** Other writers hash, chunk and encrypt in their own ways, so their content may have to be read to tell. */
export async function sameContent(
  section: Section,
  a: Content,
  b: Content,
  sectionOfB = section,
): Promise<boolean> {
  const seemsSame = a.fingerprint === b.fingerprint
  // Beside a link, a fingerprint is only a claim. Equal bytes are cut alike, so two links settle it.
  if (seemsSame && (a.link === b.link || (a.link && b.link))) return a.link === b.link
  if (!seemsSame && a.size !== undefined && b.size !== undefined) return false
  const size = await section.sizeOf(a)
  if (size !== (await sectionOfB.sizeOf(b))) return false
  if (size > MAX_COMPARED_BYTES) return seemsSame
  const others = chunked(sectionOfB.readContent(b, 0, size), COMPARED_CHUNK_BYTES)
  for await (const chunk of chunked(section.readContent(a, 0, size), COMPARED_CHUNK_BYTES)) {
    const other = await others.next()
    if (other.done || !equalBytes(chunk, other.value)) return false
  }
  return true
}
