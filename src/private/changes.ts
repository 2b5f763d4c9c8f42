/** The paths at which two private trees show different things. */
import { breathe } from '../blocks/task.ts'
import { sameIds } from '../history/graph.ts'
import { NO_ENTRIES } from '../tree/draft.ts'
import { listUnshared } from '../tree/entries.ts'
import { sameApartFromTimes } from '../tree/metadata.ts'
import type { NodeRef } from '../tree/node.ts'

/** Unlike a diff, this has the paths at which only a conflict is new. What was deleted is named by its top. */
export async function* changesBetween(
  before: NodeRef | undefined,
  after: NodeRef | undefined,
  names: readonly string[],
): AsyncGenerator<readonly string[]> {
  if (before?.id === after?.id) return
  await breathe()
  const [old, node] = [await before?.load(), await after?.load()]
  const isSame =
    old &&
    node &&
    old.content?.fingerprint === node.content?.fingerprint &&
    sameApartFromTimes(old.metadata, node.metadata) &&
    sameIds(old.conflicts, node.conflicts)
  if (!isSame) yield names
  if (!node) return
  const [was, is] = await listUnshared([old?.entries ?? NO_ENTRIES, node.entries])
  for (const name of new Set([...was.keys(), ...is.keys()]))
    yield* changesBetween(was.get(name), is.get(name), [...names, name])
}
