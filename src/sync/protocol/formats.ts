/** Which versions of the root block a host or a client takes. */
import { quote, WnfsError } from '../../blocks/errors.ts'

const COMPACT = 2

export const FORMATS = [1, COMPACT]

/** Release 0.1.0 lists none, and takes only the first. */
export function takesCompact({ formats }: { formats?: readonly number[] }): boolean {
  return formats?.includes(COMPACT) === true
}

export function checkTakesCompact(remote: string, answer: { formats?: readonly number[] }): void {
  if (takesCompact(answer)) return
  const problem = 'runs a release that does not take compact file systems. Upgrade it first'
  throw new WnfsError('UNSUPPORTED_VERSION', `${quote(remote)} ${problem}`)
}
