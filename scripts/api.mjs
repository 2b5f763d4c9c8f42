// Compares the public interface of the built package with its record in api/, or with --update rewrites that.
// The record is each entry's exports with every declaration that they reach, and the command's flags.
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'

process.chdir(join(import.meta.dirname, '..'))
const read = (file) => readFileSync(file, 'utf8')
const manifest = JSON.parse(read('package.json'))
const modules = new Map()

/** tsc starts each statement of a declaration file in the first column, which is all this relies on. */
function parse(file) {
  if (modules.has(file)) return modules.get(file)
  const module = { declarations: new Map(), imports: new Map(), exports: new Set() }
  modules.set(file, module)
  const text = read(file).replace(/^ *\/\*\*[^]*?\*\/\n/gm, '')
  for (const statement of text.split(/\n(?=[a-z])/)) {
    const from = /from '(\.[^']*)'/.exec(statement)?.[1]
    const source = from && join(dirname(file), from.replace(/\.[jt]s$/, '.d.ts'))
    const declared =
      /^(export )?(?:declare )?(?:abstract )?(?:class|function|const|interface|type) (\w+)/.exec(statement)
    const listed = declared ? undefined : /^(?:import|export)(?: type)? \{([^}]*)\}/.exec(statement)?.[1]
    const names =
      source && statement.includes('*')
        ? [...parse(source).exports]
        : (listed?.match(/\w+(?= *(?:,|$))/g) ?? [])
    if (declared) {
      const body = statement.replace(/^export (declare )?|^declare /, '').replace(/^ *#private;\n/m, '')
      module.declarations.set(
        declared[2],
        [module.declarations.get(declared[2]), body.trim()].filter(Boolean).join('\n'),
      )
      names.push(declared[2])
    } else if (source) for (const name of names) module.imports.set(name, source)
    if (statement.startsWith('export')) for (const name of names) module.exports.add(name)
  }
  return module
}

function collect(file, name, found) {
  const { declarations, imports } = parse(file)
  const text = declarations.get(name)
  if (text === undefined) {
    if (imports.has(name)) collect(imports.get(name), name, found)
    return
  }
  if (found.has(text)) return
  found.set(text, name)
  for (const used of new Set(text.match(/\b[A-Z]\w*|(?<=typeof )\w+/g))) collect(file, used, found)
}

function describeEntry(file) {
  const names = Array.from(parse(file).exports, String).sort()
  const found = new Map()
  for (const name of names) collect(file, name, found)
  const declarations = [...found].sort((a, b) => a[1].localeCompare(b[1], 'en')).map(([text]) => text)
  return { names, text: `exports: ${names.join(', ')}\n\n${declarations.join('\n\n')}\n` }
}

function describeCommand(words = []) {
  const help = execFileSync(process.execPath, [manifest.bin.wnfs, ...words, '--help'], { encoding: 'utf8' })
  const usage = /^Usage: (.*)/m.exec(help)[1]
  const flags = help.match(/(?<=^ {2})-\S+(?: \S+)*/gm) ?? []
  const listings = help
    .split('\n\n')
    .filter((part) => !/^(Usage|Examples?|Arguments|.*Options|Environment)/.test(part))
  const commands = usage.includes('[command]')
    ? (listings.join('\n').match(/(?<=^ {2})[a-z][\w-]*/gm) ?? [])
    : []
  const below = commands
    .filter((name) => name !== 'help' && name !== 'wnfs')
    .map((name) => describeCommand([...words, name]))
  return [`${usage}\n${flags.map((flag) => `  ${flag}\n`).join('')}`, ...below].join('')
}

const problems = []
const docs = readdirSync('docs')
  .filter((name) => name.endsWith('.md'))
  .map((name) => read(join('docs', name)))
  .join('\n')
const records = new Map([['api/command.txt', describeCommand()]])
for (const [entry, { types }] of Object.entries(manifest.exports)) {
  if (!types) continue
  const { names, text } = describeEntry(join(types))
  records.set(`api/${entry.slice(2) || 'index'}.txt`, text)
  for (const name of names)
    if (!new RegExp(`\\b${name}\\b`).test(docs)) problems.push(`${name} of ${entry} is in no page of docs/`)
  if (/\bany\b/.test(text)) problems.push(`${entry} has an \`any\` in its interface`)
}

mkdirSync('api', { recursive: true })
for (const [file, text] of records) {
  if (process.argv.includes('--update')) writeFileSync(file, text)
  else if (!existsSync(file) || read(file) !== text) {
    problems.push(
      `${file} differs from the build. If nothing that was released breaks, run: npm run api -- --update`,
    )
  }
}
for (const problem of problems) console.error(problem)
if (problems.length > 0) process.exitCode = 1
else console.log(`The public interface matches its ${records.size} records in api/.`)
