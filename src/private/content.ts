/** Private file content: inside the node if it is small, and otherwise in encrypted blocks of the forest. */
import type { Blocks } from '../blocks/blocks.ts'
import { toBinary } from '../blocks/bytes.ts'
import { WnfsError } from '../blocks/errors.ts'
import type { Link } from '../blocks/link.ts'
import { breathe, type Task } from '../blocks/task.ts'
import { createSha256, randomBytes, seal, sha256, unseal } from '../crypto/index.ts'
import { chunked } from '../tree/content.ts'
import type { Content } from '../tree/node.ts'
import type { Bytes } from '../tree/section.ts'
import type { Forest } from './forest/forest.ts'
import { labelOf, type Names } from './keys/names.ts'

/** With its nonce and tag a block is 256 KiB. rs-wnfs misreads ranges at any other size. */
const BLOCK_CONTENT_BYTES = 262_104
/** The format stores inline bytes as a list of numbers, which stops paying at about this size. */
const INLINE_BYTES = 8192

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
  /** The blocks of content that is in no forest yet. They get their names once the file has its own. */
  readonly unfiled?: readonly Link[]
}

export type PrivateContent = InlineContent | ExternalContent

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

export class ContentReader {
  readonly #blocks: Blocks
  readonly #forest: Forest
  readonly #names: Names

  constructor(blocks: Blocks, forest: Forest, names: Names) {
    this.#blocks = blocks
    this.#forest = forest
    this.#names = names
  }

  async size(content: PrivateContent): Promise<number> {
    if (content instanceof InlineContent || content.size !== undefined) return content.size!
    const last = content.blockCount - 1
    return last < 0 ? 0 : last * content.blockContentSize + (await this.#block(content, last)).length
  }

  async *read(content: PrivateContent, start: number, end: number): AsyncGenerator<Uint8Array> {
    if (content instanceof InlineContent) return yield content.data.subarray(start, end)
    const { blockCount, blockContentSize: step } = content
    for (let index = Math.floor(start / step); index < blockCount && index * step < end; index++) {
      const chunk = await this.#block(content, index)
      yield chunk.subarray(Math.max(start - index * step, 0), end - index * step)
      await breathe()
    }
  }

  async #block(content: ExternalContent, index: number): Promise<Uint8Array> {
    const { key, baseName, unfiled, blockCount, blockContentSize, size } = content
    const links = unfiled
      ? [unfiled[index]]
      : await this.#forest.get(labelOf(this.#names.contentBlock(baseName!, key, index)))
    const expected = index < blockCount - 1 ? blockContentSize : size && size - index * blockContentSize
    for (const link of links) {
      const chunk = unseal(key, await this.#blocks.get(link))
      if (chunk && chunk.length === (expected ?? Math.min(chunk.length, blockContentSize))) return chunk
    }
    throw new WnfsError(
      'INVALID_DATA',
      `The forest holds no valid block ${index} of this file's ${blockCount}`,
    )
  }
}
