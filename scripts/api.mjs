// Compares the public interface of the built package with its record in api/, or with --update rewrites that.
// Either way it fails if anything that a release had is gone or narrowed: that is judged by the release's own build.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { commandBreaks } from './api/command-breaks.mjs'
import { describeCommands, helpOf, readCommands } from './api/commands.mjs'
import { declarationBreaks } from './api/declaration-breaks.mjs'
import { describeEntry } from './api/entry-record.mjs'
import { entriesOf } from './api/package.mjs'
import { buildRelease } from './build-release.mjs'
import { releases } from './releases.mjs'

const project = join(import.meta.dirname, '..')
process.chdir(project)
const read = (file) => readFileSync(file, 'utf8')

const problems = []
const docs = readdirSync('docs')
  .filter((name) => name.endsWith('.md'))
  .map((name) => read(join('docs', name)))
  .join('\n')
const commands = readCommands(helpOf(project))
const records = new Map([['api/command.txt', describeCommands(commands)]])
for (const [entry, file] of entriesOf(project)) {
  const { names, text } = describeEntry(file)
  records.set(`api/${entry.slice(2) || 'index'}.txt`, text)
  for (const name of names)
    if (!new RegExp(`\\b${name}\\b`).test(docs)) problems.push(`${name} of ${entry} is in no page of docs/`)
  if (/\bany\b/.test(text)) problems.push(`${entry} has an \`any\` in its interface`)
}

mkdirSync('api', { recursive: true })
for (const [file, text] of records) {
  if (process.argv.includes('--update')) writeFileSync(file, text)
  else if (!existsSync(file) || read(file) !== text)
    problems.push(`${file} differs from the build. To record the change, run: npm run api -- --update`)
}

for (const release of releases) {
  const folder = buildRelease(release)
  const released = readCommands(helpOf(folder))
  for (const text of [...declarationBreaks(folder, project), ...commandBreaks(released, commands)])
    problems.push(`Breaks release ${release.version}: ${text}`)
}

for (const problem of problems) console.error(problem)
if (problems.length > 0) process.exitCode = 1
else {
  const versions = releases.map(({ version }) => version).join(', ')
  console.log(
    `The public interface matches its ${records.size} records in api/, and keeps all of ${versions}.`,
  )
}
