/** Decides whether a host takes a pushed head, and which of its heads that one replaces. */
import { limitError } from '../../blocks/limits.ts'
import { type Link, toCid } from '../../blocks/link.ts'
import type { Order } from '../../root/api.ts'
import { compare } from '../../root/compare.ts'
import { isLeaf } from '../../root/references.ts'
import { markOf, rootTree, type Tree } from '../protocol/children.ts'
import { missingOf, survey } from '../protocol/descend.ts'
import { missingUnder } from '../protocol/difference.ts'
import { isBadData } from '../protocol/errors.ts'
import { MESSAGE_LIMITS, type PushAnswer } from '../protocol/messages.ts'
import { checkSections } from '../protocol/check-sections.ts'
import { blockstoreOver, rejectedBy } from '../protocol/block-batches.ts'
import type { BlockSource, HostStorage, Mark } from '../protocol/storage.ts'

export interface Candidate {
  head: Link
  /** Heads that its sender could not merge. */
  setAside: Link[]
  /** Reads the storage's blocks, through the request's cache. */
  source: BlockSource
  /** Blocks that came with the request. They are new, so nobody need look for their marks. */
  arrived: ReadonlySet<Link>
  maxHeads: number
  signal: AbortSignal | undefined
}

/** Adds a head once all under it is stored, and drops the heads that it is found to contain. */
export async function offerHead(storage: HostStorage, candidate: Candidate): Promise<PushAnswer> {
  const { head, setAside, source, maxHeads } = candidate
  const { missing, marks } = await examine(storage, candidate)
  const heads = await storage.heads()
  if (missing.length > 0) return { accepted: false, heads, missing: missing.slice(0, MESSAGE_LIMITS.links) }
  await checkSections(source, head, { accepted: heads, signal: candidate.signal })

  const others = heads.filter((other) => other !== head)
  const isListed = others.length < heads.length
  const drop: Link[] = []
  for (const other of others) {
    const order = await orderOf(candidate, other)
    // A late or repeated push: all that it holds is here already, in a head that others can take it from.
    if (order === 'Behind' && !isListed && !setAside.includes(other))
      return { accepted: true, heads, missing }
    if (order === 'Ahead' || order === 'InSync') drop.push(other)
  }
  if (drop.length === 0 && isListed) return { accepted: true, heads, missing }
  if (drop.length === 0 && heads.length >= maxHeads) throw limitError('The count of unmerged heads', maxHeads)
  await storage.commit({ add: head, drop, marks })
  return { accepted: true, heads: await storage.heads(), missing }
}

async function examine(
  storage: HostStorage,
  candidate: Candidate,
): Promise<{ missing: Tree[]; marks: Mark[] }> {
  const { head, source, arrived, signal } = candidate
  const marked = storage.marked?.bind(storage)
  if (!marked)
    return { missing: await missingUnder(source, head, await storage.heads(), { signal }), marks: [] }

  const isInner = ({ role, link }: Tree): boolean => !isLeaf(role, link)
  const mayBeMarked = (tree: Tree): boolean => isInner(tree) && !arrived.has(tree.link)
  const select = async (level: Tree[]): Promise<Tree[]> => [
    ...level.filter((tree) => isInner(tree) === arrived.has(tree.link)),
    ...(await rejectedBy(level.filter(mayBeMarked), (batch) => marked(batch.map(markOf)))),
  ]
  const found = await survey(source, [rootTree(head)], { select, signal })
  return { missing: missingOf(found), marks: found.filter(isInner).map(markOf) }
}

/** Heads that cannot be compared both stay. */
async function orderOf({ head, source, signal }: Candidate, other: Link): Promise<Order> {
  try {
    return (await compare(blockstoreOver(source), toCid(head), toCid(other), { signal })).order
  } catch (error) {
    if (isBadData(error)) return 'DivergedAt'
    throw error
  }
}
