/** Takes content and metadata from callers, in every form that they may give them. */
import { isBytes, utf8 } from '../blocks/bytes.ts'
import { encodeCbor } from '../blocks/cbor.ts'
import { messageOf, pathError, WnfsError } from '../blocks/errors.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'
import { checkSignal, type Task } from '../blocks/task.ts'
import { copyValue, type Metadata, setValue } from '../tree/metadata.ts'
import type { Content } from '../tree/node.ts'
import type { Bytes, Section } from '../tree/section.ts'
import type { FileData, MetadataPatch } from './api.ts'

/** A public chunk. Each block then has a buffer of its own, and a large copy is freed as it is stored. */
const PIECE_BYTES = 262_144

/** What a caller wants written. It is read once, however often the write has to be redone. */
export class Input {
  /** Whether reading it runs the caller's code. */
  readonly isStream: boolean
  readonly #copy: Bytes | undefined
  readonly #stream: AsyncIterable<unknown> | Iterable<unknown> | undefined
  #content: Promise<Content> | undefined

  /** Copies bytes at once, so that the caller may reuse its buffer. */
  constructor(data: FileData, path: string) {
    this.#copy = isBytes(data) && data.length > PIECE_BYTES ? piecesOf(data) : wholeBytes(data)
    this.#stream = this.#copy ? undefined : streamOf(data, path)
    this.isStream = !this.#copy
  }

  store(section: Section, task: Task, earlier?: Content): Promise<Content> {
    const bytes = this.#copy ?? byteChunks(this.#stream!, task.signal)
    return (this.#content ??= section.writeContent(bytes, task, earlier))
  }
}

function piecesOf(bytes: Uint8Array): Uint8Array[] {
  const pieces: Uint8Array[] = []
  for (let at = 0; at < bytes.length; at += PIECE_BYTES)
    pieces.push(new Uint8Array(bytes.subarray(at, at + PIECE_BYTES)))
  return pieces
}

function wholeBytes(data: unknown): Uint8Array | undefined {
  if (typeof data === 'string') return utf8(data)
  if (isBytes(data)) return new Uint8Array(data)
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice()
  return Object.prototype.toString.call(data) === '[object ArrayBuffer]'
    ? new Uint8Array(data as ArrayBuffer).slice()
    : undefined
}

function streamOf(data: unknown, path: string): AsyncIterable<unknown> | Iterable<unknown> {
  if (typeof data === 'object' && data !== null) {
    if (Symbol.asyncIterator in data || Symbol.iterator in data) return data as AsyncIterable<unknown>
    if ('getReader' in data) return readerChunks(data as ReadableStream<unknown>)
    if ('stream' in data) return readerChunks((data as Blob).stream())
  }
  throw pathError('INVALID_ARGUMENT', path, 'can be written from a string, bytes, a Blob or a stream only')
}

/** Not every browser can iterate a stream. */
async function* readerChunks(stream: ReadableStream<unknown>): AsyncGenerator<unknown> {
  const reader = stream.getReader()
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value
  } finally {
    reader.cancel().catch(() => {})
  }
}

async function* byteChunks(
  source: AsyncIterable<unknown> | Iterable<unknown>,
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const chunks = (async function* () {
    yield* source
  })()
  // Half of a surrogate pair at the end of one string waits for the other half.
  let carried = ''
  try {
    for (
      let next = await unlessAborted(chunks.next(), signal);
      !next.done;
      next = await unlessAborted(chunks.next(), signal)
    ) {
      if (typeof next.value === 'string') {
        const text = carried + next.value
        carried = /[\ud800-\udbff]$/.test(text.slice(-1)) ? text.slice(-1) : ''
        yield utf8(carried ? text.slice(0, -1) : text)
        continue
      }
      const bytes = isBytes(next.value) ? next.value : wholeBytes(next.value)
      if (!bytes) throw new WnfsError('INVALID_ARGUMENT', 'A stream to write must give bytes or strings')
      yield bytes
    }
    if (carried) yield utf8(carried)
  } finally {
    // Not awaited: a stalled source would never answer.
    chunks.return(undefined).catch(() => {})
  }
}

/** A stalled stream must not hold up the writes behind it once its call is aborted. */
async function unlessAborted<T>(pending: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return pending
  let stop = (): void => {}
  const aborted = new Promise<void>((resolve) => (stop = () => resolve()))
  signal.addEventListener('abort', stop)
  try {
    await Promise.race([pending, signal.aborted || aborted])
    checkSignal(signal)
    return await pending
  } finally {
    signal.removeEventListener('abort', stop)
  }
}

/** A checked copy of a caller's patch. */
export function readPatch(patch: MetadataPatch, path: string): MetadataPatch {
  try {
    if (typeof patch !== 'object' || patch === null || Array.isArray(patch))
      throw new TypeError('it should be an object')
    if (Object.hasOwn(patch, 'symlink')) throw new TypeError('the key "symlink" is reserved')
    return Object.fromEntries(
      Object.entries(patch).map(([key, value]) => [key, value === undefined ? value : copyValue(value, 1)]),
    )
  } catch (error) {
    throw pathError('INVALID_ARGUMENT', path, `cannot take this metadata: ${messageOf(error)}`)
  }
}

export function patched(metadata: Metadata, patch: MetadataPatch | undefined, path: string): Metadata {
  const result = { ...metadata }
  if (!patch) return result
  for (const [key, value] of Object.entries(patch)) setValue(result, key, value)
  let size: number
  try {
    size = encodeCbor(copyValue(result)).length
  } catch (error) {
    throw pathError('INVALID_ARGUMENT', path, `cannot take this metadata: ${messageOf(error)}`)
  }
  if (size > LIMITS.metadataBytes)
    throw limitError('The size in bytes of this metadata', LIMITS.metadataBytes, path)
  return result
}
