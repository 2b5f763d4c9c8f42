/** Walks every block that a root reaches, without a key. */
import type { Blocks } from '../blocks/blocks.ts'
import { hasCode, withPath } from '../blocks/errors.ts'
import { LIMITS } from '../blocks/limits.ts'
import { blockError, type Link } from '../blocks/link.ts'
import { breathe, Task, type TaskOptions } from '../blocks/task.ts'
import { isLeaf, type Reference, references, type Role } from './references.ts'

export type Partiality = NonNullable<ReachOptions['partial']>

export interface ReachOptions extends TaskOptions {
  /**
   * The store is a replica that left public file contents at its remote, so their absence is no fault.
   * With `'on-demand'` it also left private blocks and the public past there.
   */
  partial?: boolean | 'on-demand'
}

/** A path as a chain, so that a directory's entries share its part. */
interface Place {
  name: string
  parent: Place | undefined
}

export interface Visit extends Reference {
  place: Place | undefined
  /** Whether the block was visited before, in another role. */
  repeat: boolean
}

const ROLE_BITS: Record<Role, number> = {
  root: 1,
  node: 2,
  content: 4,
  pretty: 8,
  log: 16,
  forest: 32,
  hamt: 64,
  opaque: 128,
  extra: 256,
  shard: 512,
}

/**
 * Visits all that some roots reach, each block once in each role. The caller does the reading, so
 * it may be synchronous or not. The current tree comes before any history: a block that is still
 * in use is met under its present path.
 */
export class Walk {
  readonly #roles = new Map<Link, number>()
  readonly #current: Visit[] = []
  readonly #history: Visit[] = []

  add(link: Link, role: Role = 'root'): void {
    this.#current.push({ link, role, place: undefined, repeat: false })
  }

  /** Whether the block was visited, in any role. */
  has(link: Link): boolean {
    return this.#roles.has(link)
  }

  next(): Visit | undefined {
    for (;;) {
      const visit = this.#current.pop() ?? this.#history.pop()
      if (!visit) return undefined
      const roles = this.#roles.get(visit.link) ?? 0
      if (roles & ROLE_BITS[visit.role]) continue
      this.#roles.set(visit.link, roles | ROLE_BITS[visit.role])
      visit.repeat = roles !== 0
      return visit
    }
  }

  /** Queues what the visited block links to. */
  expand(visit: Visit, bytes: Uint8Array): void {
    for (const { link, role, name, history } of references(visit.role, visit.link, bytes).reverse()) {
      if ((this.#roles.get(link) ?? 0) & ROLE_BITS[role]) continue
      const place = name === undefined ? visit.place : { name, parent: visit.place }
      const queue = history ? this.#history : this.#current
      queue.push({ link, role, history: history ?? visit.history, place, repeat: false })
    }
  }
}

/** The path under which a block was met. Without keys, all private blocks are at `/private`. */
export function pathOf(visit: Visit): string | undefined {
  const names: string[] = []
  for (let place = visit.place; place; place = place.parent) {
    if (names.push(place.name) > LIMITS.depth + 2) return undefined
  }
  return names.length > 0 ? `/${names.reverse().join('/')}` : undefined
}

/** Adds the visit's path to an error that it caused. */
export function locate(error: unknown, visit: Visit): unknown {
  const path = pathOf(visit)
  return path === undefined ? error : withPath(error, path)
}

/** Whether an error only says that a partial replica left this block at its remote. */
export function isLeftAtRemote(
  error: unknown,
  { role, history }: Visit,
  partial: Partiality = false,
): boolean {
  if (!partial || !hasCode(error, 'MISSING_BLOCK')) return false
  const isOnDemand = role === 'opaque' || (history === true && (role === 'node' || role === 'shard'))
  return (
    role === 'content' || role === 'pretty' || role === 'extra' || (partial === 'on-demand' && isOnDemand)
  )
}

/** Throws unless the store has every block under the root, and gives the finished walk. Leaves are looked up but not read. */
export async function checkComplete(blocks: Blocks, root: Link, options: ReachOptions = {}): Promise<Walk> {
  const task = new Task(options)
  const walk = new Walk()
  walk.add(root)
  for (let visit = walk.next(); visit; visit = walk.next()) {
    try {
      if (!isLeaf(visit.role, visit.link)) walk.expand(visit, await blocks.get(visit.link))
      else if (!(await blocks.has(visit.link)))
        throw blockError('MISSING_BLOCK', visit.link, 'is not in the store')
    } catch (error) {
      if (!isLeftAtRemote(error, visit, options.partial)) throw locate(error, visit)
    }
    task.step()
    await breathe()
  }
  return walk
}
