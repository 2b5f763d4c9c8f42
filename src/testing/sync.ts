/** Checks that replicas converge and lose no write, however badly the network behaves. */
import { hasCode, messageOf } from '../blocks/errors.ts'
import { type Reader, verify, WnfsError } from '../index.ts'
import { Host } from '../sync/host/host.ts'
import { peer, type Remote, Replica } from '../sync/index.ts'
import { takesCompact } from '../sync/protocol/formats.ts'
import { Channel } from '../sync/replica/channel.ts'
import { MemoryHostStorage } from './sync-storage.ts'
import { type FaultyRemote, faultyRemote, type NetworkFaults, seededRandom } from './sync-transport.ts'

/** How long and through what `checkSync` runs. */
export interface SyncCheckOptions extends NetworkFaults {
  /** Default 20. */
  runs?: number
  /** Writes, deletes and syncs in each run. Default 30. */
  steps?: number
  /** Gives a remote to which nothing has been pushed, once for each run. By default a host in memory. */
  remote?: () => Remote | PromiseLike<Remote>
}

const DEVICES = ['A', 'B', 'C']
const PATHS = ['public', 'private'].flatMap((top) =>
  ['a', 'b', 'd/a', 'd/e/a'].map((path) => `/${top}/${path}`),
)

/**
 * Three replicas write, delete and sync through a bad network, with the remote and with each other.
 * Once it heals they must reach one root, whole in every store, that shows or lists each write that
 * nobody replaced. A failure tells the steps and the seed.
 */
export async function checkSync(
  options: SyncCheckOptions = {},
): Promise<{ runs: number; seed: number; faults: FaultyRemote['faults'] }> {
  const { runs = 20, steps = 30, seed = Math.floor(Math.random() * 2 ** 31) } = options
  if (
    ![runs, steps].every((count) => Number.isSafeInteger(count) && count > 0) ||
    !Number.isSafeInteger(seed)
  ) {
    throw new WnfsError(
      'INVALID_ARGUMENT',
      '`runs` and `steps` must be whole numbers above 0, and `seed` a whole number',
    )
  }
  const faults = { drop: 0, repeat: 0, delay: 0, cut: 0 }
  for (let i = 0; i < runs; i++) {
    const run = new Run({ ...options, seed: seed + i })
    try {
      await run.play(await (options.remote ?? hostInMemory)(), steps)
    } catch (error) {
      const advice = `Replay with { seed: ${seed + i}, runs: 1 }.`
      throw new Error([messageOf(error), ...run.story, advice].join('\n'), { cause: error })
    }
    for (const link of run.links) {
      for (const fault of Object.keys(faults) as (keyof typeof faults)[]) faults[fault] += link.faults[fault]
    }
  }
  return { runs, seed, faults }
}

function hostInMemory(): Remote {
  const host = new Host(new MemoryHostStorage())
  return { name: 'host', request: (route, body, options) => host.request(route, body, options) }
}

class Run {
  readonly story: string[] = []
  readonly links: FaultyRemote[] = []
  readonly #faults: NetworkFaults
  readonly #random: () => number
  readonly #replicas: Replica[] = []
  readonly #syncs: Promise<unknown>[] = []
  /** For each path, the writes that no writer had seen when it replaced or deleted the file. */
  readonly #standing = new Map(PATHS.map((path) => [path, new Set<string>()]))

  constructor(faults: NetworkFaults & { seed: number }) {
    this.#faults = faults
    this.#random = seededRandom(faults.seed)
  }

  async play(remote: Remote, steps: number): Promise<void> {
    await this.#setUp(remote)
    // In half of the runs, a replica switches `compact` on along the way.
    const switchAt = takesCompact(await new Channel(remote).negotiate({ have: [], offer: [], lazy: true }))
      ? Math.floor(this.#random() * 2 * steps)
      : -1
    for (let step = 0; step < steps; step++) {
      if (step === switchAt) await this.#switchToCompact()
      await this.#step(`write ${step}`)
    }
    const [failure] = (await Promise.all(this.#syncs)).filter(Boolean)
    if (failure) throw failure

    this.story.push('The network heals, and all sync twice.')
    for (const link of this.links) await link.heal()
    for (const replica of [...this.#replicas, ...this.#replicas]) {
      const { failed, setAside } = await replica.sync()
      const [problem] = [...failed, ...setAside]
      if (problem) throw problem.error
    }
    await this.#expectConverged()
    const { root } = (await Replica.clone({ remotes: [remote] })).fs
    if (!root.equals(this.#replicas[0].fs.root))
      throw new Error(`A new clone of the remote is at another root: ${root.toString()}`)
  }

  /** Each device has the remote, and each but the first also has the device before it as a peer. */
  async #setUp(remote: Remote): Promise<void> {
    const first = await Replica.create({ remotes: [remote], deletes: 'apply', pretty: this.#random() < 0.5 })
    const { key } = first.fs
    await first.sync()
    for (const _ of DEVICES) {
      const neighbour = this.#replicas.at(-1)
      const remotes = [remote, ...(neighbour ? [peer(neighbour.fs)] : [])].map((each) =>
        faultyRemote(each, { ...this.#faults, seed: this.#random() * 2 ** 31 }),
      )
      const { fs } = await Replica.clone({ remotes: [remote], key })
      this.links.push(...remotes)
      this.#replicas.push(await Replica.open({ blockstore: fs.blockstore, root: fs.root, key, remotes }))
    }
  }

  async #switchToCompact(): Promise<void> {
    this.story.push('A switches compact on, if it reaches its remote')
    await this.#replicas[0].fs.configure({ compact: true }).catch((error: unknown) => {
      if (isUnexpected(error)) throw error
    })
  }

  async #step(text: string): Promise<void> {
    const device = Math.floor(this.#random() * DEVICES.length)
    const path = PATHS[Math.floor(this.#random() * PATHS.length)]
    const replica = this.#replicas[device]
    const choice = this.#random()
    if (choice < 0.4) {
      const isAwaited = choice < 0.2
      this.story.push(`${DEVICES[device]} ${isAwaited ? 'syncs' : 'starts a sync'}`)
      const sync = replica.sync().then(
        ({ failed, setAside }) => [...failed, ...setAside].map(({ error }) => error).find(isUnexpected),
        (error: unknown) => (isUnexpected(error) ? error : undefined),
      )
      this.#syncs.push(sync)
      if (isAwaited) await sync
      return
    }
    // In one transaction, so that no merge comes between what the writer sees and what it does.
    await replica.fs.transaction(async (tx) => {
      const seen = await versionsAt(tx, path)
      const isDelete = seen.length > 0 && choice > 0.85
      this.story.push(`${DEVICES[device]} ${isDelete ? `deletes ${path}` : `puts "${text}" in ${path}`}`)
      const standing = this.#standing.get(path)!
      for (const version of seen) standing.delete(version)
      if (isDelete) return tx.rm(path)
      standing.add(text)
      await tx.write(path, text)
    })
  }

  async #expectConverged(): Promise<void> {
    const roots = new Set(this.#replicas.map(({ fs }) => fs.root.toString()))
    if (roots.size > 1) throw new Error(`The replicas end on different roots: ${[...roots].join(', ')}`)
    for (const { fs } of this.#replicas) {
      const [problem] = (await verify(fs.blockstore, fs.root)).problems
      if (problem) throw new Error(`A replica's store is not whole: ${problem.message}`)
      for (const [path, standing] of this.#standing) {
        const versions = await versionsAt(fs, path)
        const lost = [...standing].find((text) => !versions.includes(text))
        if (lost) throw new Error(`"${lost}" is lost: ${path} has ${JSON.stringify(versions)}`)
      }
    }
  }
}

/** The network may fail a sync. Nothing else may. */
function isUnexpected(error: unknown): boolean {
  return !hasCode(error, 'UNREACHABLE')
}

async function versionsAt(reader: Reader, path: string): Promise<string[]> {
  if (!(await reader.exists(path))) return []
  const conflicting = (await reader.conflicts(path)).flatMap(({ versions }) => versions)
  const texts = await Promise.all(
    conflicting.map(async (version) => new TextDecoder().decode(await version.read())),
  )
  return [await reader.readText(path), ...texts]
}
