// Shows that the harness has teeth: breaks a copy of the source in one way at a time, and fails
// unless a property catches each.
//   npm run mutants [-- WORDS]    only those whose name holds the words
import { cp, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { inTemporaryFolder, loadHarness, project } from './load-harness.mjs'
import { MUTANTS } from './mutant-list.mjs'

const RUNS = { public: 2000, private: 300 }
const SEED = 1

/** Or the product's own check would refuse a broken merge before the model saw it. */
const BELIEVE_ALL_MERGES = { file: 'merge/claims.ts', from: 'if (!fault) return', to: 'return' }

async function apply({ file, from, to }, source) {
  const parts = (await readFile(join(source, file), 'utf8')).split(from)
  if (parts.length !== 2)
    throw new Error(`its code occurs ${parts.length - 1} times in src/${file}, not once`)
  await writeFile(join(source, file), parts.join(to))
}

/** The story that catches the mutant, if one does. */
function hunt(mutant) {
  const { section = 'public', deletes } = mutant
  return inTemporaryFolder(async (source) => {
    await cp(join(project, 'src'), source, { recursive: true })
    for (const change of [mutant, BELIEVE_ALL_MERGES]) await apply(change, source)
    const { checkHistories } = await loadHarness(source)
    try {
      await checkHistories({ section, deletes, runs: RUNS[section], seed: SEED })
    } catch (failure) {
      // A crash proves nothing about the properties, and nor does a story that the real source fails too.
      if (failure.cause?.name !== 'Violation') throw failure
      await sound.checkHistory(failure.history)
      return failure
    }
    throw new Error(`it passed ${RUNS[section]} histories`)
  })
}

const sound = await loadHarness()
const words = process.argv.slice(2).join(' ')
const mutants = MUTANTS.filter(({ name }) => name.includes(words))
let caught = 0
for (const mutant of mutants) {
  try {
    const { cause, history } = await hunt(mutant)
    console.log(`caught  ${mutant.name} (${history.steps.length} steps)\n        ${cause.message}`)
    caught++
  } catch (error) {
    console.log(`MISSED  ${mutant.name}\n        ${error.message}`)
  }
}
console.log(`${caught} of ${mutants.length} mutants caught`)
process.exitCode = caught > 0 && caught === mutants.length ? 0 : 1
