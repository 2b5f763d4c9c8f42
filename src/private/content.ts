/** Private file content: inside the node if it is small, and otherwise in encrypted blocks of the forest. */
import type { Blocks } from '../blocks/blocks.ts'
import { toBinary } from '../blocks/bytes.ts'
import type { Link } from '../blocks/link.ts'
import { breathe, type Task } from '../blocks/task.ts'
import { createSha256, randomBytes, seal, sha256 } from '../crypto/index.ts'
import { chunked } from '../tree/content.ts'
import { MAX_CHUNK_BYTES } from '../tree/cutting.ts'
import type { Content } from '../tree/node.ts'
import type { Bytes } from '../tree/section.ts'
import { ChunkedContent } from './chunks/part.ts'
import { writeChunks } from './chunks/write.ts'

/** With its nonce and tag a block is 256 KiB. rs-wnfs misreads ranges at any other size. */
const BLOCK_CONTENT_BYTES = 262_104
/** The format stores inline bytes as a list of numbers, which stops paying at about this size. */
const INLINE_BYTES = 8192
/** A node is written anew when it moves, and is fetched where contents are not. A chunk costs about this much more. */
export const COMPACT_INLINE_BYTES = 512
/** A node pins up to this many blocks itself. Past that it pins pages, which are blocks that list the others. */
const DIRECT_PINS = 1024
export const PINS_PER_PAGE = 4096

export function pinCountOf(blockCount: number): number {
  return blockCount <= DIRECT_PINS ? blockCount : Math.ceil(blockCount / PINS_PER_PAGE)
}

export class InlineContent implements Content {
  readonly data: Uint8Array
  readonly size: number
  #fingerprint: string | undefined

  constructor(data: Uint8Array) {
    this.data = data
    this.size = data.length
  }

  get fingerprint(): string {
    return (this.#fingerprint ??= toBinary(sha256(this.data)))
  }
}

export interface ExternalContent extends Content {
  readonly key: Uint8Array
  readonly blockCount: number
  readonly blockContentSize: number
  /** SHA-256 of the plain bytes, known along with `size`. Each write has a new key, so only this shows equality. */
  readonly digest: Uint8Array | undefined
  readonly baseName: Uint8Array | undefined
  /** Whoever has the key can file rivals of a block, so the node names its own. Older nodes do not. */
  readonly pins?: readonly Link[]
  /** Without pins: the blocks that a reader has found to give the digest. */
  readonly chosen?: readonly Link[]
  /** The blocks of content that is in no forest yet. They get their names once the file has its own. */
  readonly unfiled?: readonly Link[]
}

export type PrivateContent = InlineContent | ExternalContent | ChunkedContent

export function isExternal(content: PrivateContent): content is ExternalContent {
  return 'blockCount' in content
}

export async function writeCompactContent(
  blocks: Blocks,
  bytes: Bytes,
  task: Task,
  earlier?: Content,
): Promise<PrivateContent> {
  const pieces = chunked(bytes, MAX_CHUNK_BYTES)
  const { value: first = new Uint8Array() } = (await pieces.next()) as IteratorResult<Uint8Array, undefined>
  if (first.length <= COMPACT_INLINE_BYTES) {
    task.step(first.length)
    return new InlineContent(first)
  }
  async function* all(): AsyncGenerator<Uint8Array> {
    yield first
    yield* pieces
  }
  try {
    return await writeChunks(blocks, all(), task, earlier instanceof ChunkedContent ? earlier : undefined)
  } finally {
    await pieces.return(undefined)
  }
}

export async function writePrivateContent(blocks: Blocks, bytes: Bytes, task: Task): Promise<PrivateContent> {
  const key = randomBytes(32)
  const hash = createSha256()
  const unfiled: Link[] = []
  let size = 0
  for await (const chunk of chunked(bytes, BLOCK_CONTENT_BYTES)) {
    task.step(chunk.length)
    if (size === 0 && chunk.length <= INLINE_BYTES) return new InlineContent(chunk)
    size += chunk.length
    hash.update(chunk)
    unfiled.push(await blocks.stageChunk(seal(key, chunk)))
    if (blocks.isFull) await blocks.flush()
    await breathe()
  }
  if (size === 0) return new InlineContent(new Uint8Array())
  const digest = hash.digest()
  const layout = { blockCount: unfiled.length, blockContentSize: BLOCK_CONTENT_BYTES }
  return { fingerprint: toBinary(digest), size, digest, key, ...layout, baseName: undefined, unfiled }
}
