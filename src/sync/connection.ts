import { hasCode, messageOf, quote, WnfsError } from '../blocks/errors.ts'
import { type Link, showLink, toCid, toLink } from '../blocks/link.ts'
import { checkSignal } from '../blocks/task.ts'
import type { FileSystem } from '../root/file-system.ts'
import { merge } from '../root/merge.ts'
import { absorb } from './absorb.ts'
import type { Remote, RemoteStatus, SetAside, SyncOptions, SyncResult, SyncState } from './api.ts'
import { Channel, type Transfer } from './channel.ts'
import { rootTree } from './children.ts'
import { complete, download } from './download.ts'
import { noteContentAtRemote } from './memory.ts'
import { latestRoot } from './peer.ts'
import { MESSAGE_LIMITS, type NegotiateAnswer } from './protocol.ts'
import { noCounts, type Site } from './site.ts'
import { CachedStorage } from './source.ts'
import type { BlockStorage } from './storage.ts'
import { Upload } from './upload.ts'

const EARLIER_HEADS = 2
const UNFINISHED_HEADS = 16
const PROGRESS_MILLISECONDS = 50

/** What one exchange with the remote works with. */
interface Round {
  channel: Channel
  storage: BlockStorage
  options: SyncOptions
  result: Omit<SyncResult, 'root'>
}

/** A replica's dealings with one remote: rounds of fetch, merge and push, one at a time. */
export class Connection {
  readonly remote: Remote
  isLive = false
  readonly #site: Site
  #queue: Promise<unknown> = Promise.resolve()
  #rounds = 0
  /** Heads that this process saw the file system take in. It only moves forward, so that stays true. */
  #merged = new Set<Link>()
  #faults = new Map<Link, WnfsError>()
  /** The last notice, until a round that began after it has succeeded. Without heads it only says to ask. */
  #notice: { heads: string[] | undefined } | undefined
  /** The heads in the remote's last answer, fetched or not. */
  #answered: Link[] = []
  /** A root and the heads that the host kept beside it although it was offered twice. */
  #standoff = ''
  #error: WnfsError | undefined
  #transfer: Transfer | undefined
  #lastProgress = 0

  constructor(remote: Remote, site: Site) {
    this.remote = remote
    this.#site = site
  }

  /** Settles when no round is running or waiting. */
  get idle(): Promise<unknown> {
    return this.#queue
  }

  /** `undefined` means that nothing is known, so the next round has to ask. */
  hear(heads: string[] | undefined): void {
    this.#notice = { heads }
    this.#site.onChange()
  }

  get isBehind(): boolean {
    const { heads, earlier } = this.#site.memoryOf(this.remote)
    const known = [...heads, ...earlier]
    if (this.#answered.some((head) => !known.includes(head))) return true
    const shown = new Set(this.#notice && known.map(showLink))
    return this.#notice !== undefined && !this.#notice.heads?.every((head) => shown.has(head))
  }

  isUnsent(fs: FileSystem): boolean {
    const { heads, synced } = this.#site.memoryOf(this.remote)
    const root = toLink(fs.root)
    return root !== synced && !heads.includes(root)
  }

  status(fs: FileSystem): RemoteStatus {
    return {
      name: this.remote.name,
      state: this.#state(fs),
      unsent: this.isUnsent(fs),
      heads: this.#site.memoryOf(this.remote).heads.map(toCid),
      setAside: this.#setAside(),
      error: this.#error,
      progress: this.#transfer,
    }
  }

  sync(fs: FileSystem, options: SyncOptions): Promise<SyncResult> {
    return this.#run(options, async (round) => {
      const { channel, storage } = round
      const notice = this.#notice
      const start = toLink(await latestRoot(fs))
      const borrowing = { except: this.remote, signal: options.signal }
      const upload = new Upload(channel, storage, (trees) => this.#site.borrowTrees(trees, borrowing))
      const offer = await upload.earlyOffer(start, await this.#held(this.#site.memoryOf(this.remote).heads))
      const have = await this.#held([start, ...this.#knownRoots()])
      const answer = await channel.negotiate({ have, offer, lazy: this.#site.isLazy }, upload.verdicts)
      this.#answered = answer.heads
      this.#site.onChange()
      await this.#takeIn(round, fs, answer, have)
      if (this.#site.needsContents) await this.#backfill(round, fs)
      await this.#send(fs, upload, answer)
      if (this.#notice === notice) this.#notice = undefined
      return { ...round.result, root: fs.root, setAside: this.#setAside() }
    })
  }

  /** The first step of a clone: stores all under the remote's heads, and returns those that are whole. */
  fetch(options: SyncOptions): Promise<Link[]> {
    return this.#run(options, async (round) => {
      const answer = await round.channel.negotiate({ have: [], offer: [], lazy: this.#site.isLazy })
      if (answer.heads.length === 0) {
        throw new WnfsError('NOT_FOUND', `Nothing has been pushed to ${quote(this.remote.name)} yet`)
      }
      this.#faults = await this.#download(round, answer.heads, [], answer)
      this.#noteHeads(answer.heads)
      const whole = answer.heads.filter((head) => !this.#faults.has(head))
      if (whole.length === 0) throw this.#faults.get(answer.heads[0])
      return whole
    })
  }

  /** The last step of a clone: merges the heads that it did not start from. */
  adopt(fs: FileSystem, heads: Link[], options: SyncOptions): Promise<void> {
    return this.#run(options, async (round) => {
      await this.#merge(
        round,
        fs,
        heads.filter((head) => head !== toLink(fs.root)),
      )
      this.#merged = new Set(heads.filter((head) => !this.#faults.has(head)))
      this.#site.note(this.remote, {
        synced: this.#merged.has(toLink(fs.root)) ? toLink(fs.root) : undefined,
      })
    })
  }

  #run<T>(options: SyncOptions, work: (round: Round) => Promise<T>): Promise<T> {
    const run = async (): Promise<T> => {
      try {
        checkSignal(options.signal)
        await this.#site.recall(this.remote)
        this.#answered = []
        const outcome = await work(this.#newRound(options))
        await this.#site.remember(this.remote)
        this.#error = undefined
        return outcome
      } catch (error) {
        if (!hasCode(error, 'ABORTED')) this.#error = asWnfsError(error)
        // What was learnt before the failure spares the next round work. The first error is the one to report.
        await this.#site.remember(this.remote).catch(() => undefined)
        throw error
      } finally {
        this.#rounds--
        this.#transfer = undefined
        this.#site.onChange()
      }
    }
    this.#rounds++
    this.#site.onChange()
    const running = this.#queue.then(run)
    this.#queue = running.catch(() => undefined)
    return running
  }

  #newRound(options: SyncOptions): Round {
    const result = { ...noCounts(), conflicts: [], resurrected: [], setAside: [], failed: [] }
    const channel = new Channel(this.remote, {
      signal: options.signal,
      onCount: (counter, amount) => {
        result[counter] += amount
        this.#site.counters[counter] += amount
      },
      onTransfer: (transfer) => {
        this.#transfer = transfer
        options.onProgress?.({ done: transfer.done, bytes: transfer.bytes, total: transfer.total })
        if (transfer.done > 1 && performance.now() - this.#lastProgress < PROGRESS_MILLISECONDS) return
        this.#lastProgress = performance.now()
        this.#site.onChange()
      },
    })
    return { channel, storage: new CachedStorage(this.#site.storage), options, result }
  }

  async #takeIn(round: Round, fs: FileSystem, answer: NegotiateAnswer, held: Link[]): Promise<void> {
    const { heads } = answer
    const root = toLink(fs.root)
    const mayDiffer = round.options.force === true || round.options.allowUnrelated === true
    // A block that the remote lacked may have turned up since. Other faults stay.
    const standing = [...this.#faults].filter(
      ([head, fault]) => heads.includes(head) && fault.code !== 'MISSING_BLOCK' && !mayDiffer,
    )
    this.#faults = new Map(standing)
    const isSettled = (head: Link): boolean =>
      head === root || this.#faults.has(head) || (this.#merged.has(head) && held.includes(head))
    const news = heads.filter((head) => !isSettled(head))

    for (const [head, fault] of await this.#download(round, news, [root], answer))
      this.#faults.set(head, fault)
    this.#noteHeads(heads)
    await this.#merge(
      round,
      fs,
      news.filter((head) => !this.#faults.has(head)),
    )
    this.#merged = new Set(heads.filter((head) => !this.#faults.has(head)))

    // Pushing would plant this file system in the place of another.
    const isForeign = (head: Link): boolean =>
      hasCode(this.#faults.get(head), 'UNRELATED', 'INCOMPATIBLE_FORESTS')
    if (heads.length > 0 && heads.every(isForeign)) throw this.#faults.get(heads[0])
  }

  #download(
    { channel, storage }: Round,
    heads: Link[],
    whole: Link[],
    answer: NegotiateAnswer,
  ): Promise<Map<Link, WnfsError>> {
    const resume = async (open: Link[]): Promise<Link[]> => {
      const earlier = await this.#held(this.#site.memoryOf(this.remote).unfinished)
      this.#site.note(this.remote, {
        unfinished: [...new Set([...open, ...earlier])].slice(0, UNFINISHED_HEADS),
      })
      await this.#site.remember(this.remote)
      return earlier
    }
    return download({ channel, storage, lazy: this.#site.isLazy, whole, resume }, heads, answer)
  }

  async #merge({ options, result }: Round, fs: FileSystem, heads: Link[]): Promise<void> {
    const { conflicts, resurrected, faults } = await absorb(fs, heads, {
      ...options,
      resolve: this.#site.resolve,
    })
    Object.assign(result, { conflicts, resurrected })
    for (const [head, fault] of faults) this.#faults.set(head, fault)
  }

  async #backfill({ channel, storage }: Round, fs: FileSystem): Promise<void> {
    if (!(await complete(channel, storage, [rootTree(toLink(fs.root))]))) return
    await noteContentAtRemote(this.#site.state, false)
    this.#site.needsContents = false
  }

  async #send(fs: FileSystem, upload: Upload, { heads, writable }: NegotiateAnswer): Promise<void> {
    const root = toLink(fs.root)
    const merged = [...this.#merged]
    const isListed = heads.includes(root)
    const standoff = [root, ...heads.toSorted()].join()
    const isDone = isListed && (merged.length <= 1 || !writable || standoff === this.#standoff)
    if (!isDone && writable) {
      const after = await upload.push(root, heads)
      if (isListed) this.#standoff = standoff
      this.#merged.add(root)
      this.#noteHeads([root, ...heads.filter((head) => head !== root && after.includes(head))])
      this.#answered = after
    } else if (!isDone && !(await isMergeOf(fs, root, merged))) {
      throw new WnfsError(
        'FORBIDDEN',
        `The token for ${quote(this.remote.name)} may only read, so local changes were not sent`,
      )
    }
    this.#site.note(this.remote, { synced: root })
  }

  #noteHeads(heads: Link[]): void {
    const before = this.#site.memoryOf(this.remote)
    const earlier = [...new Set([...before.heads, ...before.earlier])].filter((head) => !heads.includes(head))
    this.#site.note(this.remote, { heads, earlier: earlier.slice(0, EARLIER_HEADS), unfinished: [] })
  }

  /** This remote's first. What came from the others may have reached it by another way. */
  #knownRoots(): Link[] {
    const { heads, earlier } = this.#site.memoryOf(this.remote)
    return [
      ...heads,
      ...earlier,
      ...this.#site.remotes.flatMap((remote) => this.#site.memoryOf(remote).heads),
    ]
  }

  /** The roots that gc has not removed. */
  async #held(roots: Link[]): Promise<Link[]> {
    const distinct = [...new Set(roots)].slice(0, MESSAGE_LIMITS.bases)
    const isHeld = await this.#site.storage.has(distinct)
    return distinct.filter((_, i) => isHeld[i])
  }

  #setAside(): SetAside[] {
    return Array.from(this.#faults, ([head, error]) => ({
      remote: this.remote.name,
      head: toCid(head),
      error,
    }))
  }

  #state(fs: FileSystem): SyncState {
    if (!this.isLive && this.#rounds === 0) return 'paused'
    const { heads, synced } = this.#site.memoryOf(this.remote)
    if ((heads.length === 0 && !synced) || (this.#site.needsContents && this.#rounds > 0))
      return 'backfilling'
    const isReady = this.isLive && !this.#error && !this.#transfer && !this.isBehind && !this.isUnsent(fs)
    return isReady ? 'ready' : 'catching-up'
  }
}

/** Whether the root adds nothing of its own to the heads. */
async function isMergeOf(fs: FileSystem, root: Link, heads: Link[]): Promise<boolean> {
  return heads.length > 1 && toLink((await merge(fs.blockstore, heads.map(toCid))).root) === root
}

/** A resolver or a callback may throw anything. */
export function asWnfsError(error: unknown): WnfsError {
  if (error instanceof WnfsError) return error
  return new WnfsError('ABORTED', `The sync was ended by an error: ${quote(messageOf(error))}`, {
    cause: error,
  })
}
