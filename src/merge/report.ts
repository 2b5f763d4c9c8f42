/** What a merge found on its way. */
import { sortNames } from '../tree/names.ts'
import type { NodeRef } from '../tree/node.ts'
import { loadAt, TreeGuard } from '../tree/walk.ts'

interface Return {
  readonly path: string
  readonly ref: NodeRef
  /** What the side that deleted the path had seen there. */
  readonly deleted: readonly NodeRef[]
}

/** What a merge has to tell its caller. */
export class MergeReport {
  readonly conflicted: string[] = []
  readonly #returns: Return[] = []

  noteReturn(path: string, ref: NodeRef, deleted: readonly NodeRef[]): void {
    this.#returns.push({ path, ref, deleted })
  }

  /** Each deleted path that is there all the same. This walks directories, so it is done only when asked for. */
  async resurrected(): Promise<string[]> {
    const paths = new Set<string>()
    async function collect({ path, ref, deleted }: Return, guard: TreeGuard): Promise<void> {
      paths.add(path)
      const node = await loadAt(ref, path)
      if (node.kind === 'file') return
      await guard.enter(ref, node, path)
      const seen = await Promise.all(deleted.map((old) => loadAt(old, path)))
      for (const [name, entry] of node.entries) {
        const old = seen.flatMap((directory) => directory.entries.get(name) ?? [])
        if (old.length > 0) await collect({ path: `${path}/${name}`, ref: entry, deleted: old }, guard)
      }
    }
    for (const found of this.#returns) await collect(found, new TreeGuard([found.ref], found.path))
    return sortNames(paths)
  }
}
