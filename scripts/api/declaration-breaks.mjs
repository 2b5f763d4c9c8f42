// Loads the declarations of two built packages into one compiler, and holds each entry to the released one.
import { dirname, join } from 'node:path'
import { API, SymbolFlags } from 'typescript/sync'
import { entriesOf } from './package.mjs'
import { TypeComparison } from './type-comparison.mjs'
import { TypeReader } from './type-reader.mjs'

const project = join(import.meta.dirname, '../..')

/** Takes the folders of two built packages, and says what of the first is gone or narrowed in the second. */
export function declarationBreaks(released, current) {
  const [before, after] = [entriesOf(released), entriesOf(current)]
  const api = new API({ cwd: project })
  try {
    const checker = checkerFor(api, [...before.values(), ...after.values()])
    const types = new TypeReader(
      checker,
      [before, after].map((entries) => dirname(entries.get('.'))),
    )
    const comparison = new TypeComparison(types)
    const breaks = [...before].flatMap(([entry, file]) => {
      const name = `wnfs-sdk${entry.slice(1)}`
      const now = after.has(entry) && checker.getSymbolOfSourceFile(after.get(entry))
      if (!now) return [`${name} is gone`]
      return [...entryBreaks({ checker, comparison }, name, checker.getSymbolOfSourceFile(file), now)]
    })
    return [...new Set(breaks)]
  } finally {
    api.close()
  }
}

function checkerFor(api, files) {
  const { options } = api.parseConfigFile(join(project, 'tsconfig.json'))
  const { target, lib, module } = options
  const compilerOptions = { target, lib, module, strict: true, types: [] }
  const snapshot = api.createSnapshot({ createPrograms: [{ rootFiles: files, compilerOptions }] })
  return snapshot.getProjects()[0].checker
}

function* entryBreaks({ checker, comparison }, entry, old, now) {
  // A module's type has its values as members. From them the comparison learns which way each type travels.
  const [oldValues, values] = checker.getTypeOfSymbol([old, now])
  yield* comparison.breaks(oldValues, values, { where: entry, flow: 'received' })

  const types = exportedTypes(checker, now)
  for (const [name, type] of exportedTypes(checker, old)) {
    if (types.has(name)) yield* comparison.breaks(type, types.get(name), { where: name, flow: 'named' })
    else yield `${entry}.${name} is gone`
  }
}

function exportedTypes(checker, module) {
  const resolve = (symbol) => (symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
  return new Map(
    checker
      .getExportsOfModule(module)
      .filter((symbol) => resolve(symbol).flags & SymbolFlags.Type)
      .map((symbol) => [symbol.name, checker.getDeclaredTypeOfSymbol(resolve(symbol))]),
  )
}
