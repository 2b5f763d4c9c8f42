/** What a node stands for once the nodes that only merges made are looked through. */
import { byId } from '../history/graph.ts'
import type { NodeRef, TreeNode } from './node.ts'

export interface Loaded {
  readonly id: string
  readonly ref: NodeRef
  readonly node: TreeNode
}

export async function loaded(ref: NodeRef): Promise<Loaded> {
  return { id: ref.id, ref, node: ref.loadNow?.() ?? (await ref.load()) }
}

/** The versions that a merge weighs, lowest first. A derived directory is one, as it holds more than its parents do. */
export function versionsOf(ref: NodeRef, node?: TreeNode): Promise<Loaded[]> {
  return lookThrough(ref, node, ({ kind, marks }) => kind === 'file' && Boolean(marks.derived))
}

/** The versions that someone wrote. Other merges of them may have other ids, but descend from these. */
export async function originsOf(ref: NodeRef, node?: TreeNode): Promise<NodeRef[]> {
  return (await lookThrough(ref, node, ({ marks }) => Boolean(marks.derived))).map((origin) => origin.ref)
}

async function lookThrough(
  start: NodeRef,
  known: TreeNode | undefined,
  isDerived: (node: TreeNode) => boolean,
): Promise<Loaded[]> {
  const found: Loaded[] = []
  const work = new Map([[start.id, start]])
  for (const [id, ref] of work) {
    const node = (ref === start ? known : ref.loadNow?.()) ?? (await ref.load())
    const { parents, pure } = ref.lineageNow?.() ?? (await ref.lineage())
    if (parents.length === 0 || !(pure || isDerived(node))) found.push({ id, ref, node })
    else for (const parent of parents) if (!work.has(parent.id)) work.set(parent.id, parent)
  }
  return found.sort(byId)
}
