/** A path's past: listing its versions, and finding one of them. */
import { hasCode, pathError, withPath } from '../blocks/errors.ts'
import { codecOf, type Link, RAW, showLink, toCid } from '../blocks/link.ts'
import { breathe, Task } from '../blocks/task.ts'
import { ancestry } from '../history/graph.ts'
import { type Change, diffTrees } from '../merge/diff.ts'
import { modifiedTime } from '../tree/metadata.ts'
import { Draft } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import { reading, type Subtree } from '../tree/section.ts'
import { PathHistory } from '../tree/path-history.ts'
import { descend, walkTree } from '../tree/walk.ts'
import { Forest } from '../private/forest/forest.ts'
import type { Version } from './api.ts'
import { typeOf } from '../root/conflicts.ts'
import { find, type Path, type Trail, type Trees } from '../root/paths.ts'
import { loadRoot } from '../root/root-block.ts'
import type { Snapshot } from '../root/snapshot.ts'

export async function* historyOf(trail: Trail, all: boolean, task: Task): AsyncGenerator<Version> {
  const { path, section } = trail
  try {
    const { ref: last, directory } = await lastVersion(trail, task)
    const replacements = directory && new PathHistory(directory, path.names.at(-1)!, task)
    const starts = listedVersions(last).map((ref) => replacements?.extend(ref, true) ?? ref)
    for await (const ref of all ? linearised(starts, task) : firstParents(starts[0], task)) {
      const node = await ref.load()
      const { parents } = await ref.lineage()
      yield {
        cid: toCid(ref.id as Link),
        parents: parents.map(({ id }) => toCid(id as Link)),
        type: typeOf(node),
        time: node.marks.time ?? modifiedTime(node.metadata),
        merge: parents.length > 1,
        forced: node.marks.forced === true,
        resolved: node.marks.resolved === true,
        changes: () => changesOf({ section, ref }, parents[0], path),
      }
    }
  } catch (error) {
    throw withPath(error, path.text)
  }
}

/** An edit that is not committed is no version yet. A private merge that only readers have made so far is one. */
function listedVersions(ref: NodeRef): NodeRef[] {
  if (!(ref instanceof Draft)) return [ref]
  const isMerge = ref.sealed && (ref.parents.length > 1 || !ref.pure)
  return isMerge ? [ref] : ref.parents.flatMap(listedVersions)
}

async function* changesOf(version: Subtree, parent: NodeRef | undefined, path: Path): AsyncGenerator<Change> {
  if (parent)
    return yield* diffTrees({ section: version.section, ref: parent }, version, path.text, new Task())
  const added: string[] = []
  await walkTree(version, path.text, (visited) => void added.push(visited.path))
  for (const below of added) if (below !== path.top) yield { type: 'added', path: below }
}

async function* firstParents(start: NodeRef | undefined, task: Task): AsyncGenerator<NodeRef> {
  for (let ref = start; ref; ref = (await ref.lineage()).parents[0]) {
    task.step()
    yield ref
    await breathe()
  }
}

/** Each version before its parents, and one branch after another. Only a merge makes it read ahead. */
async function* linearised(starts: NodeRef[], task: Task): AsyncGenerator<NodeRef> {
  let tips: readonly NodeRef[] = starts
  for (; tips.length === 1; tips = (await tips[0].lineage()).parents) {
    task.step()
    yield tips[0]
    await breathe()
  }
  const children = new Map<string, number>()
  for await (const ref of ancestry(tips, task)) {
    for (const { id } of (await ref.lineage()).parents) children.set(id, (children.get(id) ?? 0) + 1)
  }
  const ready = tips.filter(({ id }) => !children.has(id))
  for (let ref = ready.pop(); ref; ref = ready.pop()) {
    yield ref
    for (const parent of (await ref.lineage()).parents) {
      children.set(parent.id, children.get(parent.id)! - 1)
      if (children.get(parent.id) === 0) ready.push(parent)
    }
  }
}

/** The versions of each existing node on a trail, from the deepest up, with the names that lead on to its end. */
async function* pastOf({ path, chain }: Trail, task: Task): AsyncGenerator<[NodeRef, readonly string[]]> {
  for (let depth = chain.length - 1; depth >= 0; depth--) {
    for await (const version of ancestry(listedVersions(chain[depth].ref), task))
      yield [version, path.names.slice(depth)]
  }
}

/** What is at the path, or else what was there last, with the version of the directory that has it. */
async function lastVersion(
  trail: Trail,
  task: Task,
): Promise<{ ref: NodeRef; directory: NodeRef | undefined }> {
  if (trail.found) return { ref: trail.found.ref, directory: trail.chain.at(-2)?.ref }
  for await (const [above, names] of pastOf(trail, task)) {
    const directory = await descend(above, names.slice(0, -1))
    const ref = directory && (await descend(directory, names.slice(-1)))
    if (ref) return { ref, directory }
  }
  throw pathError('NOT_FOUND', trail.path.text, 'does not exist, and never did')
}

/** The snapshot of a CID that names a root, and nothing for one that names a node. */
export async function snapshotAt(base: Snapshot, version: Link): Promise<Snapshot | undefined> {
  if (codecOf(version) === RAW) return undefined
  const { blocks, publicSection } = base.workspace
  try {
    return base.movedTo(await loadRoot(blocks, version))
  } catch (error) {
    if (!hasCode(error, 'INVALID_DATA')) throw error
    await publicSection.ref(version).load()
    return undefined
  }
}

/** What a path was in a root, in one of its own versions, or in a version of a directory above it. */
export async function findVersion(base: Snapshot, trail: Trail, version: Link, task: Task): Promise<Subtree> {
  const { path } = trail
  const { blocks, keyrings } = base.workspace
  const snapshot = await snapshotAt(base, version)
  if (snapshot) {
    const { section, ref } = await find(snapshot, path)
    // A root in the default format must not link to compact nodes.
    if (snapshot.root.compact && !base.root.compact) return { ref, section: reading(section, snapshot) }
    if (!keyrings.has(path.top!)) return { section, ref }
    // Private content that is not in our forest cannot be linked to, and has to be copied.
    const isOurs = await (
      await Forest.load(blocks, base.root.forest)
    ).contains(await Forest.load(blocks, snapshot.root.forest))
    return { ref, section: isOurs ? section : reading(section, snapshot) }
  }

  const { section } = trail
  const searched = new Set<string>()
  const missing = pathError('NOT_FOUND', path.text, `does not exist in version ${showLink(version)}`)
  for await (const [ancestor, names] of pastOf(trail, task)) {
    // The version may be of the path or of a directory above it, also of one that was deleted since.
    let ref: NodeRef | undefined = ancestor
    for (let depth = 0; ref && depth <= names.length; ref = await descend(ref, names.slice(depth, ++depth))) {
      if (depth > 0 && searched.has(ref.id)) break
      const match = depth === 0 ? ref.id === version && ref : await findAmong(ref, version, searched, task)
      if (!match) continue
      const found = await descend(match, names.slice(depth))
      if (!found) throw missing
      return { section, ref: found }
    }
  }
  throw pathError('NOT_FOUND', path.text, `has no version ${showLink(version)} in its history`)
}

async function findAmong(
  start: NodeRef,
  version: Link,
  searched: Set<string>,
  task: Task,
): Promise<NodeRef | undefined> {
  for await (const ref of ancestry([start], task)) {
    if (ref.id === version) return ref
    searched.add(ref.id)
  }
  return undefined
}

/** A file system that holds one version at its path, and nothing else. */
export function treesOf({ top, names }: Path, { section, ref }: Subtree): Trees {
  const wrap = (entry: NodeRef, name: string): NodeRef =>
    new Draft({ kind: 'directory', metadata: {}, entries: new Map([[name, entry]]) }, [])
  const tree = { section, ref: names.reduceRight(wrap, ref) }
  return {
    tops: () => [top!],
    isReadable: () => true,
    tree(wanted) {
      if (wanted !== top) throw pathError('NOT_FOUND', wanted, 'is not part of this version')
      return tree
    },
  }
}
