/** Follows the links of blocks as they arrive, which spares reading them all again to see that none is missing. */
import type { Link } from '../../blocks/link.ts'
import { isLeaf, type Role } from '../../root/references.ts'
import { childrenOf, type Extent, type Tree } from '../protocol/children.ts'
import { isBadData } from '../protocol/errors.ts'
import type { BlockStorage, LinkedBlock } from '../protocol/storage.ts'

export class Arrivals {
  /** The links that nothing has arrived for since they were met. Hosts send parents first, so few stay here. */
  readonly #awaited = new Map<Link, Role>()
  /** What is left for a walk of the store: a block in a second role, or one that does not decode. */
  readonly #unusual: Tree[] = []
  readonly #extent: Extent

  constructor(trees: readonly Tree[], extent: Extent) {
    this.#extent = extent
    for (const tree of trees) this.#await(tree)
  }

  /** The trees are whole if these are. */
  get loose(): Tree[] {
    return this.#unusual.concat(Array.from(this.#awaited, ([link, role]) => ({ link, role })))
  }

  /** The storage, watched. */
  watching(storage: BlockStorage): BlockStorage {
    return {
      has: (links) => storage.has(links),
      get: (links) => storage.get(links),
      put: async (blocks) => {
        await storage.put(blocks)
        for (const block of blocks) this.#follow(block)
      },
    }
  }

  #follow({ link, bytes }: LinkedBlock): void {
    const role = this.#awaited.get(link)
    if (!role) return
    this.#awaited.delete(link)
    try {
      for (const child of isLeaf(role, link) ? [] : childrenOf({ link, role }, bytes, this.#extent))
        this.#await(child)
    } catch (error) {
      if (!isBadData(error)) throw error
      this.#unusual.push({ link, role })
    }
  }

  #await({ link, role }: Tree): void {
    if ((this.#awaited.get(link) ?? role) === role) this.#awaited.set(link, role)
    else this.#unusual.push({ link, role })
  }
}
