/** `ls`, `cat`, `stat` and `find`: look at the tree without changing it. */
import { posix } from 'node:path'
import { hasCode } from '../../blocks/errors.ts'
import type { Entry, Reader, ReadOptions, Stat } from '../../fs/api.ts'
import type { Context } from '../context.ts'
import { Failure } from '../failure.ts'
import { toJson } from '../json.ts'
import { openForReading, openReader, treePath } from '../open.ts'
import type { Output } from '../output.ts'
import { encodingOf, exactText, showBytes, showName, showText, showTime } from '../text.ts'

type Listed = Entry & Partial<Stat>

/** A JSON document is built in memory. */
const LARGEST_JSON_BYTES = 64 * 1024 * 1024

export async function ls(context: Context, given = '/'): Promise<void> {
  const { output, options } = context
  const path = treePath(given)
  const reader = await openReader(context, path)
  const { directory, entries } = await listing(reader, path)
  const listed: Listed[] = []
  for (const entry of entries) {
    listed.push(
      options.long ? { ...entry, ...(await detailsOf(reader, `${directory}/${entry.name}`)) } : entry,
    )
  }
  await output.result(
    listed,
    listed.map((entry) => (options.long ? longLine(output, entry) : nameOf(output, entry))),
  )
}

export async function cat(context: Context, given: string): Promise<void> {
  const { output } = context
  const path = treePath(given)
  const reader = await openReader(context, path)
  const range = {
    offset: context.options.offset,
    length: context.options.length,
    signal: context.process.signal,
  }

  if (output.isJson) return output.result(await contentDocument(reader, path, range), [])
  const chunks = reader.readStream(path, range)
  for await (const chunk of output.isTerminal ? asText(chunks) : chunks) await output.write(chunk)
}

export async function stat(context: Context, given: string): Promise<void> {
  const path = treePath(given)
  const result = await (await openReader(context, path)).stat(path)
  const { metadata, ...fields } = result
  const rows = [...Object.entries(fields), ...Object.entries(metadata)].filter(
    ([, value]) => value !== undefined,
  )
  await context.output.result(
    result,
    rows.map(([name, value]) => `${showName(name).padEnd(10)}  ${showField(name, value)}`),
  )
}

export async function find(context: Context, glob: string): Promise<void> {
  const fs = await openForReading(context, glob.startsWith('/public/') ? '/public' : '/')
  const paths = await fs.search(glob, context.task('Searching'))
  await context.output.result(paths, paths.map(showName))
}

/** Text where the bytes are exactly that, and otherwise base64. */
async function contentDocument(reader: Reader, path: string, range: ReadOptions): Promise<object> {
  const length = Math.min(range.length ?? Infinity, LARGEST_JSON_BYTES + 1)
  const bytes = await reader.read(path, { ...range, length })
  if (bytes.length > LARGEST_JSON_BYTES) {
    const problem = `--json prints at most ${showBytes(LARGEST_JSON_BYTES)} of a file`
    const hint = 'Leave --json out, or use --offset and --length.'
    throw new Failure('LIMIT_EXCEEDED', problem, hint, { path })
  }
  const text = exactText(bytes)
  return { path, encoding: text === undefined ? 'base64' : 'utf8', content: text ?? bytes }
}

/** A file lists as itself. */
async function listing(reader: Reader, path: string): Promise<{ directory: string; entries: Entry[] }> {
  try {
    return { directory: path, entries: await reader.ls(path) }
  } catch (error) {
    if (!hasCode(error, 'NOT_A_DIRECTORY')) throw error
    const { type } = await reader.stat(path)
    return { directory: posix.dirname(path), entries: [{ name: posix.basename(path), type }] }
  }
}

/** `/` lists `/private` also for those who cannot look at it. */
async function detailsOf(reader: Reader, path: string): Promise<Stat | undefined> {
  try {
    return await reader.stat(treePath(path))
  } catch (error) {
    if (hasCode(error, 'KEY_REQUIRED')) return undefined
    throw error
  }
}

function nameOf(output: Output, { name, type }: Entry): string {
  if (type === 'directory') return `${output.paint('blue', showName(name))}/`
  return type === 'symlink' ? output.paint('cyan', showName(name)) : showName(name)
}

function longLine(output: Output, entry: Listed): string {
  const { type, size, target, metadata } = entry
  const kind = type === 'file' && metadata?.executable === true ? 'executable' : type
  const time = showTime(typeof metadata?.modified === 'number' ? metadata.modified : undefined)
  const columns = [kind.padEnd(10), (type === 'directory' ? '' : String(size)).padStart(11), time.padEnd(20)]
  return `${columns.join('  ')}  ${nameOf(output, entry)}${target === undefined ? '' : ` -> ${showName(target)}`}`
}

function showField(name: string, value: unknown): string {
  if (typeof value === 'number' && (name === 'created' || name === 'modified')) return showTime(value)
  const plain: unknown = JSON.parse(toJson(value))
  return typeof plain === 'string' ? showName(plain) : toJson(value)
}

async function* asText(chunks: AsyncIterable<Uint8Array>): AsyncIterable<string> {
  let decoder: TextDecoder | undefined
  let held = ''
  for await (const chunk of chunks) {
    decoder ??= new TextDecoder(encodingOf(chunk))
    // A carriage return waits for the next chunk, which may start with its line feed.
    const text = held + decoder.decode(chunk, { stream: true })
    held = text.endsWith('\r') ? '\r' : ''
    yield showText(held ? text.slice(0, -1) : text)
  }
  yield showText(held + (decoder?.decode() ?? ''))
}
