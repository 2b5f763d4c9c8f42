/** The `pretty` section: the public tree as a plain UnixFS directory, a function of that tree alone. */
import { codecOf, DAG_PB, type Link } from '../blocks/link.ts'
import { readAll } from '../tree/content.ts'
import { NO_ENTRIES } from '../tree/draft.ts'
import { type Entries, listUnshared, WideEntries } from '../tree/entries.ts'
import { sortNames } from '../tree/names.ts'
import { isSymlink, type NodeRef, type TreeNode } from '../tree/node.ts'
import { checkDepth, loadAt, TreeGuard } from '../tree/walk.ts'
import { canonicalUnixfs } from './content.ts'
import { changeShards, findInShards } from './pretty-shards.ts'
import { contentLink, type PublicSection } from './section.ts'
import { decodeUnixfs, stageDirectory, stageSymlink, type Subgraph } from './unixfs.ts'

/** A directory and the pretty tree that was derived from it. */
export interface Derived {
  readonly ref: NodeRef
  readonly pretty: Link
}

const MAX_TARGET_BYTES = 4096

/** With an earlier result to go by, only what differs from it is loaded. */
export async function prettyTree(section: PublicSection, top: NodeRef, earlier?: Derived): Promise<Link> {
  const { blocks } = section
  const guard = new TreeGuard([top], '/public')

  async function file(node: TreeNode): Promise<Subgraph> {
    const content = node.content!
    const link = contentLink(content)
    if (isSymlink(node) && (await section.sizeOf(content)) <= MAX_TARGET_BYTES) {
      return stageSymlink(blocks, await readAll(section, content))
    }
    if (content.size === undefined) return canonicalUnixfs(blocks, link)
    return {
      link,
      treeSize: codecOf(link) === DAG_PB ? (await blocks.load(link, decodeUnixfs)).treeSize : content.size,
    }
  }

  /** Finds what an earlier directory's entries became. */
  async function finderFor(
    { pretty }: Derived,
    entries: Entries<NodeRef>,
  ): Promise<(name: string) => Promise<Subgraph | undefined>> {
    if (entries instanceof WideEntries) return (name) => findInShards(blocks, pretty, name)
    const {
      names = [],
      links = [],
      treeSizes = [],
    } = entries.size > 0 ? await blocks.load(pretty, decodeUnixfs) : {}
    const known = new Map(names.map((name, i) => [name, { link: links[i], treeSize: treeSizes[i] }]))
    return async (name) => known.get(name)
  }

  async function derive(
    ref: NodeRef,
    path: string,
    depth: number,
    before: Derived | undefined,
  ): Promise<Subgraph> {
    checkDepth(depth, path)
    const node = await loadAt(ref, path)
    if (node.kind === 'file') return file(node)
    await guard.enter(ref, node, path)
    const oldEntries = before ? (await loadAt(before.ref, path)).entries : NO_ENTRIES
    const find = before && (await finderFor(before, oldEntries))
    const [now, old] = await listUnshared([node.entries, oldEntries])
    const [isWide, wasWide] = [node.entries, oldEntries].map((entries) => entries instanceof WideEntries)
    const children = new Map<string, Subgraph>()
    for (const name of sortNames(now.keys())) {
      const [entry, oldEntry] = [now.get(name)!, old.get(name)]
      const isSame = entry.id === oldEntry?.id
      if (isSame && isWide && wasWide) continue
      const known = oldEntry && (await find!(name))
      const derived = known && { ref: oldEntry, pretty: known.link }
      children.set(name, isSame && known ? known : await derive(entry, `${path}/${name}`, depth + 1, derived))
    }
    if (blocks.isFull) await blocks.flush()
    if (!isWide) return stageDirectory(blocks, [...children])
    const removed = [...old.keys()].filter((name) => !now.has(name)).map((name) => [name, undefined] as const)
    return changeShards(blocks, wasWide ? before!.pretty : undefined, new Map([...removed, ...children]))
  }

  return earlier?.ref.id === top.id ? earlier.pretty : (await derive(top, '/public', 0, earlier)).link
}
