// The record of an entry: its exports, with every declaration that they reach.
import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'

const modules = new Map()

/** tsc starts each statement of a declaration file in the first column, which is all this relies on. */
function parse(file) {
  if (modules.has(file)) return modules.get(file)
  const module = { declarations: new Map(), imports: new Map(), exports: new Set() }
  modules.set(file, module)
  const text = readFileSync(file, 'utf8').replace(/^ *\/\*\*[^]*?\*\/\n/gm, '')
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

export function describeEntry(file) {
  const names = Array.from(parse(file).exports, String).sort()
  const found = new Map()
  for (const name of names) collect(file, name, found)
  const declarations = [...found].sort((a, b) => a[1].localeCompare(b[1], 'en')).map(([text]) => text)
  return { names, text: `exports: ${names.join(', ')}\n\n${declarations.join('\n\n')}\n` }
}
