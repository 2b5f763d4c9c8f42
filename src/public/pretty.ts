/** The `pretty` section: the public tree as a plain UnixFS directory, a function of that tree alone. */
import { codecOf, DAG_PB, type Link } from '../blocks/link.ts'
import { readAll } from '../tree/content.ts'
import { sortNames } from '../tree/names.ts'
import { isSymlink, type NodeRef, type TreeNode } from '../tree/node.ts'
import { checkDepth, entriesAt, listAt, loadAt, TreeGuard } from '../tree/walk.ts'
import { canonicalUnixfs } from './content.ts'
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

  async function entriesOf({ ref, pretty }: Derived, path: string): Promise<Map<string, Derived & Subgraph>> {
    const known = new Map<string, Derived & Subgraph>()
    const entries = await entriesAt(ref, path)
    if (entries.size === 0) return known
    const { names, links, treeSizes } = await blocks.load(pretty, decodeUnixfs)
    names.forEach((name, i) => {
      const entry = entries.get(name)
      if (entry) known.set(name, { ref: entry, pretty: links[i], link: links[i], treeSize: treeSizes[i] })
    })
    return known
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
    const known = before && (await entriesOf(before, path))
    const children: [string, Subgraph][] = []
    const entries = await listAt(node, path)
    for (const name of sortNames(entries.keys())) {
      const entry = entries.get(name)!
      const old = known?.get(name)
      children.push([
        name,
        old?.ref.id === entry.id ? old : await derive(entry, `${path}/${name}`, depth + 1, old),
      ])
    }
    if (blocks.isFull) await blocks.flush()
    return stageDirectory(blocks, children)
  }

  return earlier?.ref.id === top.id ? earlier.pretty : (await derive(top, '/public', 0, earlier)).link
}
