// The actors of one history, and what has to hold for them after every step.
import type { CID } from 'multiformats/cid'
import { type Blockstore, type DeletePolicy, FileSystem, MemoryBlockstore, type MergeResult } from 'wnfs-sdk'
import { Clock } from '../../../src/testing/clock.ts'
import { Violation } from '../../../src/testing/story.ts'
import { expectTree, type Tree } from '../../../src/testing/tree.ts'
import { Host } from '../../support/host.ts'
import { type Event, type Grant, Model, type Past } from './model.ts'
import { filesIn, freshView, searchedView, view } from './readers.ts'
import { Snoop } from './snoop.ts'

export interface Actor {
  name: string
  fs: FileSystem
  key: string
  grant: Grant
  past: Past
  tree: Tree
}

export interface GivenKey {
  name: string
  key: string
  grant: Grant
  snoop: Snoop
  /** For a snapshot key: what it opens. */
  tree?: Tree
}

export const isOwner = ({ grant }: Actor) => grant.path === ''

export class World {
  readonly model = new Model()
  readonly clock = new Clock(true)
  readonly actors: Actor[] = []
  readonly given: GivenKey[] = []
  readonly store: Blockstore
  readonly host: Host
  /** Whether any forest holds what no honest writer put there. */
  isTampered = false
  readonly #blocks: { cid: CID; bytes: Uint8Array }[] = []

  private constructor() {
    const inner = new MemoryBlockstore()
    this.store = {
      get: (cid) => inner.get(cid),
      has: (cid) => inner.has(cid),
      put: (cid, bytes) => {
        if (!inner.has(cid)) this.#blocks.push({ cid, bytes })
        inner.put(cid, bytes)
      },
    }
    this.host = new Host(this.store)
  }

  /** Two of the owner's devices, with nested folders, of which one hides a file. */
  static async create(deletes: DeletePolicy, compact: boolean): Promise<World> {
    const world = new World()
    const fs = await FileSystem.create({ blockstore: world.store, deletes, compact, now: world.clock.now })
    const other = await world.open(fs.root, fs.key)
    await fs.write('/private/a/f', 'first')
    await other.merge(fs.root)
    await Promise.all([
      fs.write('/private/a/b/f', 'second'.padEnd(9000)),
      other.write('/private/a/b', 'third'),
    ])
    await fs.merge(other.root)
    await fs.setMetadata('/private', { recorded: true })
    const event = { owes: ['first', 'second', 'third'] }
    const past = world.model.add(new Set(), event)
    const common = { key: fs.key, grant: { path: '', event, past }, past, tree: await view(fs) }
    world.actors.push(
      { ...common, name: 'A', fs },
      { ...common, name: 'B', fs: await world.open(fs.root, fs.key) },
    )
    return world
  }

  open(root: CID, key: string): Promise<FileSystem> {
    return FileSystem.open({ blockstore: this.store, root, key, now: this.clock.now })
  }

  /** `isWrite` says that the actor stored a version, which for an owner records all that it saw. */
  happen(actor: Actor, event: Event, isWrite = true): void {
    const seen = isWrite && isOwner(actor) ? filesIn(actor.tree).map(({ value }) => value) : []
    event.owes = [...(event.owes ?? []), ...seen]
    actor.past = this.model.add(actor.past, event)
  }

  give(name: string, key: string, grant: Grant, tree?: Tree): void {
    this.given.push({ name, key, grant, tree, snoop: new Snoop(key, this.#blocks) })
  }

  /** Merges a root. `shown` is what the actor's key saw in it, and has to stay or be reported. */
  async merge(actor: Actor, root: CID, shown: Tree = new Map()): Promise<MergeResult> {
    const before = [...filesIn(actor.tree), ...filesIn(shown)]
    const start = actor.fs.root
    const result = await actor.fs.merge(root)
    await this.look(actor)
    this.#expectNoFalseReport(result)
    if (!this.model.isSafe(actor.grant) || result.root.equals(start)) return result
    const now = filesIn(actor.tree).map(({ value }) => value)
    for (const { path, value } of before) {
      if (now.includes(value) || this.model.ended.has(value)) continue
      if (!isOwner(actor) && this.model.mayHaveMoved(value)) continue
      const places = before.filter((file) => file.value === value).map((file) => `/private/${file.path}`)
      if (!places.some((place) => result.unapplied.includes(place)))
        throw new Violation(
          'what a device has read stays or is reported',
          `${value} at ${path} is gone from ${actor.name}`,
        )
    }
    return result
  }

  #expectNoFalseReport({ rejected, unapplied }: MergeResult): void {
    if (rejected.length > 0 && !this.isTampered)
      throw new Violation('what honest writers made is not rejected', rejected[0].message)
    const isCut = ({ grant }: Actor) => !this.model.isSafe(grant)
    if (unapplied.length > 0 && !this.actors.some(isCut) && !this.isTampered)
      throw new Violation('only the writes of a holder that was cut off are unapplied', `${unapplied[0]} is`)
  }

  /** Reads the actor's tree anew, and holds it against other readers and the model. */
  async look(actor: Actor): Promise<void> {
    const { fs, key, name, grant, past } = actor
    const tree = (actor.tree = await view(fs))
    expectTree(`a new reader sees what ${name} sees`, await freshView(this.store, fs.root, key), tree)
    if (this.model.isSafe(grant))
      expectTree(
        `a reader with no log or memo sees what ${name} sees`,
        await searchedView(this.store, fs.root, key),
        tree,
      )
    const values = filesIn(tree).map(({ value }) => value)
    const madeUp = values.find((value) => !/^(first|second|third|v\d+)$/.test(value))
    if (madeUp) throw new Violation('each content is one that a writer wrote', `${name} reads ${madeUp}`)
    const lost = isOwner(actor) && this.model.owed(past).find((value) => !values.includes(value))
    if (lost) throw new Violation('what an owner wrote or recorded is not lost', `${name} lacks ${lost}`)
  }

  /** The store has grown, and their roots have not. */
  async expectNobodyElseMoved(mover: Actor): Promise<void> {
    for (const { name, fs, tree } of this.actors.filter((actor) => actor !== mover))
      expectTree(`${name} sees what a new reader saw at its root`, await view(fs), tree)
  }

  expectSecretsKept(): void {
    const { model } = this
    for (const { name, grant, snoop, tree } of this.given) {
      const secrets = tree ? model.writtenAfter(grant) : model.secretsFrom(grant)
      if (grant.path !== '') secrets.push(...model.writtenAtTop())
      if (secrets.length > 0) snoop.run()
      const leak = secrets.find((value) => snoop.found.has(value))
      if (leak)
        throw new Violation('a key opens nothing that it is shut out of', `that of ${name} opens ${leak}`)
    }
  }
}
