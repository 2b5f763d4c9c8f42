/** Staging the root that an editor's changes make. */
import { pathError } from '../blocks/errors.ts'
import type { Link } from '../blocks/link.ts'
import type { Task } from '../blocks/task.ts'
import { headsOf } from '../history/graph.ts'
import { LogRef } from '../history/log.ts'
import { highestFirst } from '../history/stored-version.ts'
import type { Metadata } from '../tree/metadata.ts'
import { Draft } from '../tree/draft.ts'
import type { NodeRef } from '../tree/node.ts'
import type { ForestPair } from '../private/forest/forest.ts'
import { anchorsOf } from '../private/identity.ts'
import { tagOf } from '../private/keys/address.ts'
import { stageLogEntry } from '../private/log/entry.ts'
import { Recorder } from '../private/recorder.ts'
import type { Revision } from '../private/revision.ts'
import type { PrivateSection } from '../private/section.ts'
import { hasTrackAt } from '../private/tracks.ts'
import { createTree, type PrivateTree, treeAfter } from '../private/tree.ts'
import { prettyTree } from '../public/pretty.ts'
import type { Settings } from './api.ts'
import type { Editor } from './editor.ts'
import { EXCHANGE, PRIVATE, PUBLIC } from './paths.ts'
import { type Root, type RootFields, sameFields, stageRoot } from './root-block.ts'
import { Snapshot, type Workspace } from './snapshot.ts'

/** Stages a root, with a pretty tree if one of the roots that it comes from has one or `pretty` asks for it. */
export async function finishRoot(
  workspace: Workspace,
  fields: RootFields,
  from: readonly Root[],
  pretty = false,
): Promise<Root> {
  const { blocks, publicSection: section } = workspace
  const withPretty = from.filter((root) => root.pretty)
  if (pretty || withPretty.length > 0) {
    const near = withPretty.find((root) => root.public === fields.public) ?? withPretty.at(0)
    const earlier = near && { ref: section.ref(near.public), pretty: near.pretty! }
    fields = { ...fields, pretty: await prettyTree(section, section.ref(fields.public), earlier) }
  }
  // A root that others wrote keeps its CID for as long as nothing in it changes.
  const same = from.filter((root) => sameFields(root, fields)).sort((a, b) => (a.link < b.link ? 1 : -1))
  return same[0] ?? stageRoot(blocks, fields)
}

export async function commit(editor: Editor, task?: Task): Promise<Snapshot> {
  const { base } = editor
  const { workspace } = base
  let fields: RootFields = base.root
  const written: WrittenTree[] = []
  for (const [path, { section, ref }] of await editor.finish()) {
    if (path === PUBLIC) fields = { ...fields, public: await workspace.sectionFor(fields).save(ref) }
    else if (path === EXCHANGE) fields = { ...fields, exchange: await workspace.publicSection.save(ref) }
    else if (ref instanceof Draft || editor.shares.length > 0)
      written.push({ path, section: section as PrivateSection, ref })
  }
  const recorded = written.length > 0 ? await commitPrivate(editor, written, task) : undefined
  const next = base.movedTo(await finishRoot(workspace, { ...fields, ...recorded?.links }, [base.root]))
  if (recorded?.tree) next.adopt(recorded.tree)
  return next
}

/** A private tree that has something to record, and where it is shown. */
interface WrittenTree {
  readonly path: string
  readonly section: PrivateSection
  readonly ref: NodeRef
}

/** Files the trees in the forest and appends one log entry. `tree` spares opening the result again. */
async function commitPrivate(
  { base, shares }: Editor,
  written: readonly WrittenTree[],
  task: Task | undefined,
): Promise<{ links: Partial<RootFields>; tree: PrivateTree | undefined }> {
  const [{ section, ref }] = written
  const { keyring, ledger } = section
  for (const outer of written) for (const inner of written) await checkStillInside(base, outer, inner)
  const { tops, pairs } = await recordAll(written, task)
  const added = [...shares, ...pairs]
  // Two keys may lead to one node, so each tree's writes are side writes to the other, which only a search finds.
  const isKnown = written.length === 1 && ledger!.isComplete
  const known = isKnown
    ? { keyring, ledger: ledger!, top: tops[0], receipt: await section.forest.receiptFor(added) }
    : undefined
  const forest = await section.forest.insert(added)
  const forced = ref instanceof Draft && ref.marks.forced === true
  const entry = { forest: forest.link, previous: await logParents(base, forced), forced }
  const links = {
    forest: forest.link,
    privateLog: await stageLogEntry(keyring, entry, known),
    loggedForest: undefined,
  }
  return { links, tree: known && treeAfter(known, forest, section.isCompact) }
}

/** What is written through a mount of one's own folder would be left behind if the same change gave that new keys. */
async function checkStillInside(base: Snapshot, outer: WrittenTree, inner: WrittenTree): Promise<void> {
  const [above, below] = [outer, inner].map(({ section }) => section.ledger!.address?.steps)
  if (outer === inner || above === undefined || !below?.startsWith(above)) return
  const track = tagOf(await anchorsOf(inner.ref)[0].header())
  const hasIt = (top: NodeRef): Promise<boolean> =>
    hasTrackAt(outer.section.keyring, top, below.slice(above.length), track)
  if ((await hasIt((await base.tree(outer.path)).ref)) && !(await hasIt(outer.ref)))
    throw pathError(
      'INVALID_PATH',
      inner.path,
      `is a folder of ${outer.path}, so one change cannot both write to it and move or remove it`,
    )
}

async function recordAll(
  written: readonly WrittenTree[],
  task: Task | undefined,
): Promise<{ tops: Revision[]; pairs: ForestPair[] }> {
  const tops: Revision[] = []
  let pairs: ForestPair[] = []
  for (const { path, section, ref } of written) {
    const recorder = new Recorder(section, task)
    tops.push(await recorder.record(ref, path))
    pairs = pairs.concat(recorder.pairs)
  }
  return { tops, pairs }
}

/** A forced entry links to the heads that it overrides, and not to their merge. */
async function logParents({ workspace, root }: Snapshot, forced: boolean): Promise<Link[]> {
  if (!root.privateLog) return []
  if (!forced) return [root.privateLog]
  return highestFirst(await headsOf(new LogRef(workspace.blocks, root.privateLog))).map(({ id }) => id)
}

/** Stages the first root of a new file system. */
export async function firstCommit(
  workspace: Workspace,
  metadata: Metadata,
  { deletes, pretty, compact = false }: Settings,
): Promise<Snapshot> {
  const applyDeletes = deletes === 'apply'
  const empty = await workspace.publicSection.save(new Draft({ kind: 'directory', metadata }, []))
  const { written, forest } = await createTree(workspace.blocks, metadata, compact)
  workspace.keyrings.set(PRIVATE, written.keyring)
  const privateLog = await stageLogEntry(
    workspace,
    { forest: forest.link, previous: [], forced: false },
    written,
  )
  const fields = { public: empty, exchange: empty, forest: forest.link, privateLog, applyDeletes, compact }
  const snapshot = new Snapshot(workspace, await finishRoot(workspace, fields, [], pretty))
  snapshot.adopt(treeAfter(written, forest, compact))
  return snapshot
}
