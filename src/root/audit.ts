/** Recomputing what a root claims, for `verify`. Nothing is stored. */
import type { Blocks } from '../blocks/blocks.ts'
import type { Link } from '../blocks/link.ts'
import { headsOf, independent } from '../history/graph.ts'
import { combineHeads } from '../merge/merge.ts'
import { prettyTree } from '../public/pretty.ts'
import { PublicSection } from '../public/section.ts'
import type { Root } from './root-block.ts'

/** Whether merging a public node's `mergeHistory` gives that very node. */
export async function isPureMerge(blocks: Blocks, link: Link): Promise<boolean> {
  const section = new PublicSection(blocks.scratch())
  const claimed = section.ref(link)
  const heads = await independent(await headsOf(...(await claimed.lineage()).parents))
  if (heads.length < 2) return false
  const applyDeletes = (await claimed.load()).marks.applyDeletes === true
  return (await combineHeads(section, heads, { applyDeletes })).id === link
}

export function derivePretty(blocks: Blocks, root: Root): Promise<Link> {
  const section = new PublicSection(blocks.scratch())
  return prettyTree(section, section.ref(root.public))
}
