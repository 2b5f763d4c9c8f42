// Replays the merges of a git repository, and counts how many of git's clean ones come out the same here.
import { replayMerges } from './replay/replay.mjs'
import { Repository } from './replay/repository.mjs'

const USAGE = `Usage: npm run replay-merges -- REPOSITORY [REVISION...]

The revisions are given to git rev-list, and default to HEAD. Needs git 2.38 or later.
Exits with 1 if a merge differs from git's with no conflict or report, and with 2 if it could not finish.`

function showMiss({ commit, outcome, differences }) {
  console.log(`${commit} ${outcome}`)
  for (const { path, what, report = 'not reported' } of differences)
    console.log(`  ${path}: ${what}, ${report}`)
}

function showCounts(merges) {
  const clean = merges.filter(({ outcome }) => outcome !== 'unclean')
  const row = (title, isCounted) => {
    const { length } = clean.filter(isCounted)
    const share = ((100 * length) / (clean.length || 1)).toFixed(1)
    console.log(`${String(length).padStart(7)} ${share.padStart(5)}%  ${title}`)
  }
  console.log(`Git makes ${clean.length} of ${merges.length} two-parent merges cleanly. Of those:`)
  row("have git's bytes", ({ outcome }) => outcome === 'same')
  row('  and list a conflict all the same', ({ outcome, hasConflict }) => outcome === 'same' && hasConflict)
  row('differ with a conflict or a report', ({ outcome }) => outcome === 'reported')
  row('differ silently', ({ outcome }) => outcome === 'silent')
}

async function main([folder, ...revisions]) {
  if (folder === '--help') return console.log(USAGE)
  if (!folder) throw new Error(USAGE)
  const repository = new Repository(folder)
  const merges = []
  try {
    for await (const merge of replayMerges(repository, revisions.length > 0 ? revisions : ['HEAD'])) {
      merges.push(merge)
      if (merge.differences.length > 0) showMiss(merge)
    }
  } finally {
    repository.close()
  }
  showCounts(merges)
  if (merges.some(({ outcome }) => outcome === 'silent')) process.exitCode = 1
}

await main(process.argv.slice(2)).catch((error) => {
  console.error(error.message)
  process.exitCode = 2
})
