/** Takes fetched heads into the local file system, and sets aside those that it cannot merge. */
import { Blocks } from '../../blocks/blocks.ts'
import { hasCode, type WnfsError } from '../../blocks/errors.ts'
import { LIMITS } from '../../blocks/limits.ts'
import { type Link, toCid, toLink } from '../../blocks/link.ts'
import type { MergeResult, Resolver } from '../../root/api.ts'
import { compare } from '../../root/compare.ts'
import { settling } from '../../root/resolvers.ts'
import type { FileSystem } from '../../fs/file-system.ts'
import type { SyncOptions } from '../api.ts'
import { isBadData } from '../protocol/errors.ts'
import { checkRelated } from '../protocol/kinship.ts'
import { slices } from '../protocol/block-batches.ts'

/** What merges have to tell. */
export type Findings = Omit<MergeResult, 'root'>

export function noFindings(): Findings {
  return { conflicts: [], resurrected: [], overruled: [], unapplied: [], rejected: [] }
}

export function addFindings(total: Findings, found: Findings): void {
  total.conflicts = total.conflicts.concat(found.conflicts)
  total.resurrected = total.resurrected.concat(found.resurrected)
  total.overruled = total.overruled.concat(found.overruled)
  total.unapplied = total.unapplied.concat(found.unapplied)
  total.rejected = total.rejected.concat(found.rejected)
}

export interface Absorbed extends Findings {
  /** Heads that could not be merged, and why. */
  faults: Map<Link, WnfsError>
}

/** Merges heads whose blocks are all stored. One that cannot be merged does not hold up the others. */
export async function absorb(
  fs: FileSystem,
  heads: Link[],
  options: SyncOptions & { resolve?: Resolver },
): Promise<Absorbed> {
  const { force, signal, resolve } = options
  const outcome: Absorbed = { ...noFindings(), faults: new Map() }
  const admitted = await admit(fs, heads, options, outcome.faults)
  for (const group of slices(admitted, LIMITS.mergeHeads / 4)) {
    await isolatingFaults(group, outcome.faults, async (roots) => {
      if (force) {
        await fs.force(...roots.map(toCid))
        return
      }
      const merged = await fs.merge(...roots.map(toCid), { signal, resolve: resolve && settling(resolve) })
      addFindings(outcome, merged)
    })
  }
  return outcome
}

/** The heads to merge or override. Those of another file system go to `faults`. */
async function admit(
  fs: FileSystem,
  heads: Link[],
  { force, allowUnrelated, signal }: SyncOptions,
  faults: Absorbed['faults'],
): Promise<Link[]> {
  const blocks = new Blocks(fs.blockstore)
  const admitted: Link[] = []
  for (const head of heads) {
    await isolatingFaults([head], faults, async () => {
      if (!allowUnrelated) await checkRelated(blocks, head, [toLink(fs.root), ...admitted])
      // A head that is contained already leaves nothing to override.
      if (force && (await compare(fs.blockstore, fs.root, toCid(head), { signal })).order === 'Ahead') return
      admitted.push(head)
    })
  }
  return admitted
}

/** Acts on the heads together. If one of them is at fault, acts on each alone to find out which. */
async function isolatingFaults(
  heads: Link[],
  faults: Absorbed['faults'],
  act: (heads: Link[]) => Promise<void>,
): Promise<void> {
  try {
    await act(heads)
  } catch (error) {
    if (!isBadData(error) && !hasCode(error, 'UNRELATED')) throw error
    if (heads.length === 1) faults.set(heads[0], error)
    else for (const head of heads) await isolatingFaults([head], faults, act)
  }
}
