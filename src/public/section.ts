/** The public section behind the interface that both sections share. */
import type { Blocks } from '../blocks/blocks.ts'
import { codecOf, DAG_CBOR, type Link, RAW } from '../blocks/link.ts'
import { breathe, type Task } from '../blocks/task.ts'
import type { Lineage } from '../history/graph.ts'
import { type Ancestry, cachedLineage, storedLineage } from '../history/stored-version.ts'
import { Draft } from '../tree/draft.ts'
import type { Content, NodeRef, TreeNode } from '../tree/node.ts'
import type { Bytes, Section } from '../tree/section.ts'
import { readUnixfs, unixfsSize, writeUnixfs } from './content.ts'
import type { PublicBlock } from './block.ts'
import { decodeWithEntries, encodePublicBlock } from './node.ts'

export type PublicNode = TreeNode & Ancestry

export class PublicRef implements NodeRef {
  readonly id: Link
  readonly #blocks: Blocks

  constructor(blocks: Blocks, id: Link) {
    this.#blocks = blocks
    this.id = id
  }

  load(): Promise<PublicNode> {
    return this.#blocks.load(this.id, decodeNode)
  }

  loadNow(): PublicNode | undefined {
    return this.#blocks.loadNow(this.id, decodeNode)
  }

  lineageNow(): Lineage<NodeRef> | undefined {
    return cachedLineage(this.#blocks, this.id, (link) => new PublicRef(this.#blocks, link))
  }

  lineage(): Promise<Lineage<NodeRef>> {
    const blocks = this.#blocks
    return storedLineage(
      blocks,
      this.id,
      () => this.load(),
      (link) => new PublicRef(blocks, link),
    )
  }
}

function decodeNode(bytes: Uint8Array, link: Link, blocks: Blocks): PublicNode {
  return toNode(
    blocks,
    decodeWithEntries(bytes, link, (entry) => new PublicRef(blocks, entry)),
  )
}

function toNode(blocks: Blocks, block: PublicBlock<NodeRef>): PublicNode {
  const { kind, metadata, entries, marks, previous, mergeHistory } = block
  const content = block.content && { fingerprint: block.content, size: block.size }
  const conflicts = block.conflicts.map((loser) => new PublicRef(blocks, loser))
  return { kind, metadata, entries, content, conflicts, marks, previous, mergeHistory }
}

/** A public content's fingerprint is its CID. */
export const contentLink = (content: Content): Link => content.fingerprint as Link

const linksOf = (refs: readonly NodeRef[]): Link[] => refs.map(({ id }) => id as Link)

/** Serves `/public` and `/exchange`. */
export class PublicSection implements Section {
  readonly blocks: Blocks

  constructor(blocks: Blocks) {
    this.blocks = blocks
  }

  get owner(): object {
    return this.blocks
  }

  ref(link: Link): PublicRef {
    return new PublicRef(this.blocks, link)
  }

  async writeContent(bytes: Bytes, task: Task): Promise<Content> {
    const { link, size } = await writeUnixfs(this.blocks, bytes, task)
    return { fingerprint: link, size }
  }

  readContent(content: Content, start: number, end: number): AsyncIterable<Uint8Array> {
    return readUnixfs(this.blocks, { link: contentLink(content), size: content.size }, start, end)
  }

  readNow(content: Content): Uint8Array | undefined {
    const link = contentLink(content)
    const bytes = codecOf(link) === RAW ? this.blocks.peek(link) : undefined
    // `readContent` says what is wrong with a size that differs.
    return content.size === undefined || bytes?.length === content.size ? bytes : undefined
  }

  async sizeOf(content: Content): Promise<number> {
    return content.size ?? unixfsSize(this.blocks, contentLink(content))
  }

  /** Stages a draft whose entries are stored. */
  seal(draft: Draft): PublicRef {
    const previous = linksOf(draft.parents)
    const block: PublicBlock<NodeRef> = {
      kind: draft.kind,
      metadata: draft.metadata,
      entries: draft.entries,
      content: draft.content && contentLink(draft.content),
      size: draft.content?.size,
      conflicts: linksOf(draft.conflicts),
      marks: draft.marks,
      previous,
      mergeHistory: draft.pure ? previous.toSorted() : undefined,
    }
    const bytes = encodePublicBlock(block)
    const link = this.blocks.stage(DAG_CBOR, bytes)
    // The next write is likely to pass through this directory again, and seldom through its last version.
    if (draft.kind === 'directory')
      this.blocks.remember(link, decodeNode, toNode(this.blocks, block), bytes.length)
    if (previous.length === 1) this.blocks.forget(previous[0])
    return this.ref(link)
  }

  /** Stages a tree of drafts from the bottom up, which uses them up. */
  async save(ref: NodeRef): Promise<Link> {
    if (!(ref instanceof Draft)) return ref.id as Link
    const entries = ref.entries as Map<string, NodeRef>
    const directories: string[] = []
    entries.forEach((entry, name) => {
      if (!(entry instanceof Draft)) return
      if (entry.kind === 'file') entries.set(name, this.seal(entry))
      else directories.push(name)
    })
    for (const name of directories) entries.set(name, this.ref(await this.save(entries.get(name)!)))
    if (this.blocks.isFull) await this.blocks.flush()
    await breathe()
    return this.seal(ref).id
  }
}
