/** Public file content: written as ipfs-unixfs-importer lays it out, read in any UnixFS layout. */
import type { Blocks } from '../blocks/blocks.ts'
import { LIMITS } from '../blocks/limits.ts'
import { blockError, codecOf, DAG_PB, type Link, RAW } from '../blocks/link.ts'
import { breathe, type Task } from '../blocks/task.ts'
import { chunked } from '../tree/content.ts'
import type { Bytes } from '../tree/section.ts'
import { decodeUnixfs, type FilePart, stageFileNode, sum, type UnixfsBlock, UnixfsType } from './unixfs.ts'

const CHUNK_BYTES = 262_144
const LINKS_PER_NODE = 174
const MAX_LEVELS = 32
/** A few blocks can describe a billion parts of one byte. A read takes this many, and one more for each KiB. */
const FREE_PARTS = 20_000

export async function writeUnixfs(blocks: Blocks, bytes: Bytes, task: Task): Promise<FilePart> {
  const stageLeaf = (chunk: Uint8Array, link = blocks.stage(RAW, chunk)): FilePart => {
    task.step(chunk.length)
    return { link, size: chunk.length, treeSize: chunk.length }
  }
  if (bytes instanceof Uint8Array && bytes.length <= CHUNK_BYTES) {
    if (blocks.isFull) await blocks.flush()
    return stageLeaf(bytes)
  }
  // For each level of the tree, the parts that have no parent yet.
  const levels: FilePart[][] = [[]]
  const close = (level: number): void => add(stageFileNode(blocks, levels[level].splice(0)), level + 1)
  const add = (part: FilePart, level: number): void => {
    if ((levels[level] ??= []).length === LINKS_PER_NODE) close(level)
    levels[level].push(part)
  }
  for await (const chunk of chunked(bytes, CHUNK_BYTES)) {
    add(stageLeaf(chunk, await blocks.stageChunk(chunk)), 0)
    if (blocks.isFull) await blocks.flush()
    await breathe()
  }
  for (let level = 0; level < levels.length - 1 || levels[level].length > 1; level++) close(level)
  return levels[levels.length - 1][0] ?? stageLeaf(new Uint8Array())
}

type FileBlock = Pick<UnixfsBlock, 'data' | 'links' | 'blockSizes'> & { readonly size: number }

/** `expectedSize` is what the parent says. Holding each block to it bounds what a few blocks can expand to. */
async function loadPart(blocks: Blocks, link: Link, expectedSize?: number, level = 0): Promise<FileBlock> {
  const codec = codecOf(link)
  if (codec !== RAW && codec !== DAG_PB) throw blockError('INVALID_DATA', link, 'is not file content')
  if (level > MAX_LEVELS)
    throw blockError('LIMIT_EXCEEDED', link, `is more than ${MAX_LEVELS} levels deep in a file`)
  const { type, data, links, blockSizes } =
    codec === RAW
      ? { type: UnixfsType.raw, data: await blocks.get(link), links: [], blockSizes: [] }
      : await blocks.load(link, decodeUnixfs)
  if ((type !== UnixfsType.file && type !== UnixfsType.raw) || links.length !== blockSizes.length) {
    throw blockError('INVALID_DATA', link, 'is not a UnixFS file')
  }
  const size = data.length + sum(blockSizes)
  if (size > LIMITS.fileBytes)
    throw blockError('LIMIT_EXCEEDED', link, 'describes a file past the limit of 1 TiB')
  if (expectedSize !== undefined && size !== expectedSize) {
    throw blockError('INVALID_DATA', link, `holds ${size} bytes where ${expectedSize} were declared`)
  }
  return { data, links, blockSizes, size }
}

export async function unixfsSize(blocks: Blocks, link: Link): Promise<number> {
  return (await loadPart(blocks, link)).size
}

/** Loads only the blocks that hold bytes from `start` up to `end`. */
export async function* readUnixfs(
  blocks: Blocks,
  file: { readonly link: Link; readonly size: number | undefined },
  start: number,
  end: number,
  level = 0,
  allowance = { parts: FREE_PARTS },
): AsyncGenerator<Uint8Array> {
  const { data, links, blockSizes } = await loadPart(blocks, file.link, file.size, level)
  allowance.parts += data.length / 1024 - 1
  if (allowance.parts < 0) {
    throw blockError(
      'LIMIT_EXCEEDED',
      file.link,
      `is in a file of more than ${FREE_PARTS} parts that average under 1 KiB`,
    )
  }
  if (start <= 0 && end >= data.length) yield data
  else if (start < data.length) yield data.subarray(Math.max(start, 0), end)
  let offset = data.length
  for (let i = 0; i < links.length && offset < end; offset += blockSizes[i++]) {
    if (blockSizes[i] === 0 || offset + blockSizes[i] <= start) continue
    yield* readUnixfs(
      blocks,
      { link: links[i], size: blockSizes[i] },
      start - offset,
      end - offset,
      level + 1,
      allowance,
    )
    await breathe()
  }
}

/** The same leaves under inner nodes that every UnixFS reader accepts, which rs-wnfs's are not. */
export async function canonicalUnixfs(blocks: Blocks, top: Link): Promise<FilePart> {
  const done = new Map<Link, FilePart>()
  async function convert(link: Link, declared: number | undefined, level: number): Promise<FilePart> {
    if (codecOf(link) === RAW && declared !== undefined) return { link, size: declared, treeSize: declared }
    const { data, links, blockSizes, size } = await loadPart(blocks, link, declared, level)
    if (codecOf(link) === RAW) return { link, size, treeSize: size }
    const parts: FilePart[] = []
    for (const [i, child] of links.entries())
      parts.push(done.get(child) ?? (await convert(child, blockSizes[i], level + 1)))
    const part = stageFileNode(blocks, parts, data)
    done.set(link, part)
    return part
  }
  return convert(top, undefined, 0)
}
