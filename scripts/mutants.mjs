// Shows that the harness has teeth: breaks a copy of the source in one way at a time, and fails
// unless a property catches each.
//   npm run mutants [-- WORDS]    only those whose name holds the words
import { cp, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { inTemporaryFolder, loadHarness, project } from './load-harness.mjs'
import { MUTANTS } from './mutant-list.mjs'

const RUNS = { public: 2000, private: 300, actors: 400 }
const SEED = 1

/** Or the product's own check would refuse a broken merge before the model saw it. */
const BELIEVE_ALL_MERGES = { file: 'merge/claims.ts', from: 'if (!fault) return', to: 'return' }

async function apply({ file, from, to }, source) {
  const parts = (await readFile(join(source, file), 'utf8')).split(from)
  if (parts.length !== 2)
    throw new Error(`its code occurs ${parts.length - 1} times in src/${file}, not once`)
  await writeFile(join(source, file), parts.join(to))
}

const ACTORS = '../test/private/actors/check.ts'

/** Throws the story that fails, if one does. */
async function play({ section = 'public', deletes, actors }, source) {
  if (!actors)
    return (await loadHarness(source)).checkHistories({ section, deletes, runs: RUNS[section], seed: SEED })
  return (await loadHarness(source, ACTORS)).checkActors({
    runs: RUNS.actors,
    seed: SEED,
    only: actors,
    shrinks: false,
  })
}

async function expectSoundToPass(history, { actors }) {
  if (!actors) return (await loadHarness()).checkHistory(history)
  const failure = await (await loadHarness(undefined, ACTORS)).play(history)
  if (failure) throw failure.error
}

/** The story that catches the mutant. */
function hunt(mutant) {
  return inTemporaryFolder(async (folder) => {
    for (const part of ['src', 'test']) await cp(join(project, part), join(folder, part), { recursive: true })
    const source = join(folder, 'src')
    for (const change of [mutant, ...(mutant.also ?? []), BELIEVE_ALL_MERGES]) await apply(change, source)
    try {
      await play(mutant, source)
    } catch (failure) {
      // A crash proves nothing about the properties, unless a refused read is the fault itself. Nor
      // does a story that the real source fails too.
      const isRefusal = mutant.mayRefuse && failure.cause?.name === 'WnfsError'
      if (failure.cause?.name !== 'Violation' && !isRefusal) throw failure
      await expectSoundToPass(failure.history, mutant)
      return failure
    }
    throw new Error('it passed all histories')
  })
}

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
