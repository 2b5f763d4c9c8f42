/** Refuses a head that could displace a sound one, though no merge would take it. */
import { Blocks } from '../../blocks/blocks.ts'
import type { Link } from '../../blocks/link.ts'
import { Task } from '../../blocks/task.ts'
import { checkIncoming } from '../../root/claims.ts'
import { loadRoot } from '../../root/root-block.ts'
import { blockstoreOver } from './block-batches.ts'
import { isBadData } from './errors.ts'
import type { BlockSource } from './storage.ts'

/** Sections that the head shares with one of the `accepted` heads are not checked again. */
export async function checkSections(
  source: BlockSource,
  head: Link,
  { accepted = [], signal }: { accepted?: readonly Link[]; signal?: AbortSignal } = {},
): Promise<void> {
  const blocks = new Blocks(blockstoreOver(source))
  const unlessDamaged = (error: unknown): [] | Promise<never> =>
    isBadData(error) ? [] : Promise.reject(error)
  const trusted = await Promise.all(accepted.map((link) => loadRoot(blocks, link).catch(unlessDamaged)))
  await checkIncoming(blocks, await loadRoot(blocks, head), trusted.flat(), new Task({ signal }))
}
