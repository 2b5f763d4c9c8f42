// Where a built package keeps its public interface.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))

/** The declaration file of each entry, by the entry's name in `exports`. */
export function entriesOf(folder) {
  const typed = Object.entries(manifestOf(folder).exports).filter(([, { types }]) => types)
  return new Map(typed.map(([entry, { types }]) => [entry, join(folder, types)]))
}

export const programOf = (folder) => join(folder, manifestOf(folder).bin.wnfs)
