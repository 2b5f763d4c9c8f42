/** Puts the conflicts that a merge found before a resolver. */
import { toLink } from '../blocks/link.ts'
import type { Task } from '../blocks/task.ts'
import { FileCounts, versionsAt } from '../merge/file-counts.ts'
import type { Conflict, Resolver } from './api.ts'
import { describeConflict, readResolution, resolveConflict } from './conflicts.ts'
import type { Editor } from './editor.ts'
import { existing, follow, parsePath, type Path, type Trees } from './paths.ts'

/** Asks the resolver about each path, parents first, and returns the conflicts that remain. */
export async function settleConflicts(
  editor: Editor,
  ours: Trees,
  paths: string[],
  resolve: Resolver | undefined,
  task: Task,
): Promise<Conflict[]> {
  const sides = new Sides(ours, editor.base, task)
  const remaining: Conflict[] = []
  for (const path of paths.map(parsePath)) {
    const trail = await follow(editor, path)
    if (!trail.found?.node.conflicts.length) continue
    const conflict = await describeConflict(existing(trail))
    await sides.markOurs(conflict, path)
    const resolution = await resolve?.(conflict)
    if (resolution === undefined) remaining.push(conflict)
    else await resolveConflict(editor, path, readResolution(resolution, path.text), task)
  }
  return remaining
}

/** Tells which versions the first root of a merge had. */
class Sides {
  readonly #ours: Trees
  readonly #merged: Trees
  readonly #task: Task
  readonly #counts = new Map<string, FileCounts>()

  constructor(ours: Trees, merged: Trees, task: Task) {
    this.#ours = ours
    this.#merged = merged
    this.#task = task
  }

  async markOurs({ versions }: Conflict, path: Path): Promise<void> {
    const own = (await follow(this.#ours, path)).found
    const atPath = own && (await versionsAt(own.ref, own.node))
    const files = versions.filter(({ type }) => type !== 'directory')
    const directory = versions.find(({ type }) => type === 'directory')
    for (const file of files) file.ours = atPath?.has(toLink(file.cid)) === true
    if (directory) directory.ours = own?.node.kind === 'directory'
    if (versions.some(({ ours }) => ours)) return
    // A move brought ours here from another path.
    for (const file of files) file.ours = !(await this.#isNew(toLink(file.cid), path.top!))
  }

  async #isNew(version: string, top: string): Promise<boolean> {
    if (!this.#counts.has(top)) this.#counts.set(top, new FileCounts(versionsAt, top, this.#task))
    const [before, after] = [await this.#ours.tree(top), await this.#merged.tree(top)]
    return (await this.#counts.get(top)!.growth(before.ref, after.ref, version)) > 0
  }
}
