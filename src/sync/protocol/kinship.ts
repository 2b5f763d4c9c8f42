/** Refuses a head of a file system that was created apart. */
import type { Blocks } from '../../blocks/blocks.ts'
import { WnfsError } from '../../blocks/errors.ts'
import { type Link, showLink, toCid } from '../../blocks/link.ts'
import { Forest } from '../../private/forest/forest.ts'
import { sameSetup } from '../../private/keys/names.ts'
import { loadRoot } from '../../root/root-block.ts'

/** Throws if the head's private section was created apart from those of all the roots that have one. */
export async function checkRelated(blocks: Blocks, head: Link, roots: readonly Link[]): Promise<void> {
  const forestOf = async (root: Link): Promise<Forest> =>
    Forest.load(blocks, (await loadRoot(blocks, root)).forest)
  const theirs = await forestOf(head)
  let isApart = false
  for (const root of roots) {
    const ours = await forestOf(root)
    // Different setups are the merge's to refuse: no option makes them fit.
    if (ours.isEmpty || theirs.isEmpty || !sameSetup(ours.setup, theirs.setup)) continue
    if (await ours.overlaps(theirs)) return
    isApart = true
  }
  if (!isApart) return
  throw new WnfsError(
    'UNRELATED',
    `The head ${showLink(head)} belongs to a file system that was created apart from this one, under another key. Clone that one, or allow unrelated file systems to keep both`,
    { cid: toCid(head) },
  )
}
