/** Refuses a head whose public sections do not start with a directory. */
import { Blocks } from '../../blocks/blocks.ts'
import { withPath } from '../../blocks/errors.ts'
import { blockError, type Link } from '../../blocks/link.ts'
import { decodePublicBlock } from '../../public/node.ts'
import { EXCHANGE, PUBLIC } from '../../root/paths.ts'
import { loadRoot } from '../../root/root-block.ts'
import { blockstoreOver } from './block-batches.ts'
import type { BlockSource } from './storage.ts'

/** A root with a file for a section opens, and can be ahead of a sound one, but no merge takes it. */
export async function checkSections(source: BlockSource, head: Link): Promise<void> {
  const blocks = new Blocks(blockstoreOver(source))
  const root = await loadRoot(blocks, head)
  const check = async (top: Link, path: string): Promise<void> => {
    if (decodePublicBlock(await blocks.get(top), top).kind !== 'file') return
    throw withPath(blockError('INVALID_DATA', top, 'is a file where a section should start'), path)
  }
  await Promise.all([check(root.public, PUBLIC), check(root.exchange, EXCHANGE)])
}
