// Replays git's merges: the base, then one version for each parent, then our merge of the two.
import { FileSystem, resolvers } from 'wnfs-sdk'
import { applyChanges, TOP } from './changes.mjs'
import { differences, Lister } from './listing.mjs'

/**
 * Gives each merge's `outcome`: `unclean` where git has a conflict, `same`, `reported` where a report
 * covers every path that differs, or else `silent`.
 */
export async function* replayMerges(repository, revisions) {
  // What is made in one second with the same content has one CID, and so no identity of its own.
  let seconds = 0
  const now = () => ++seconds * 1000
  const base = await FileSystem.create({ deletes: 'apply', now })
  const lister = new Lister(repository)
  let baseTree = repository.emptyTree

  async function branchTo(parent) {
    const fs = await FileSystem.open({ blockstore: base.blockstore, root: base.root, now })
    await applyChanges(fs, repository, repository.changes(baseTree, parent, { renames: true }))
    return fs
  }

  async function replay(parents) {
    const { tree, isClean } = repository.merge(parents)
    if (!isClean) return { outcome: 'unclean', differences: [] }
    const nextTree = repository.baseOf(parents)
    await applyChanges(base, repository, repository.changes(baseTree, nextTree, { renames: false }))
    baseTree = nextTree
    const [ours, theirs] = [await branchTo(parents[0]), await branchTo(parents[1])]
    const result = await ours.merge(theirs.root, { resolve: resolvers.text })
    return judge(differences(await lister.files(ours), repository.files(tree)), result)
  }

  for (const { commit, parents } of repository.merges(revisions)) {
    const verdict = await replay(parents).catch((cause) => {
      throw new Error(`The merge ${commit} could not be replayed: ${cause.message}`, { cause })
    })
    yield { commit, ...verdict }
  }
}

function judge(found, result) {
  const explained = found.map((difference) => ({ ...difference, report: reportOn(difference.path, result) }))
  const kind = explained.every(({ report }) => report) ? 'reported' : 'silent'
  return {
    outcome: found.length === 0 ? 'same' : kind,
    differences: explained,
    hasConflict: result.conflicts.length > 0,
  }
}

function reportOn(path, { conflicts, overruled, resurrected }) {
  const covers = (reported) => `${TOP}/${path}/`.startsWith(`${reported}/`)
  if (conflicts.some((conflict) => covers(conflict.path))) return 'conflict'
  if (overruled.some((move) => covers(move.path) || covers(move.to))) return 'overruled'
  return resurrected.some(covers) ? 'resurrected' : undefined
}
