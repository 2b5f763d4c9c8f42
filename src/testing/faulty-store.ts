/** Makes storage fail on purpose, to show what survives it. */
import { CID } from 'multiformats/cid'
import { concat, isBytes } from '../blocks/bytes.ts'
import { WnfsError } from '../blocks/errors.ts'
import { type Blockstore, MemoryBlockstore } from '../blocks/store.ts'

/** Which calls of a `FaultyBlockstore` go wrong, and how. */
export interface Fault {
  on: 'get' | 'put' | 'has'
  /**
   * `fail` throws. `drop` acts as if the block were absent, or acknowledges a `put` and stores nothing.
   * `corrupt` flips a bit of the bytes, or turns the answer of `has` round.
   */
  effect: 'fail' | 'drop' | 'corrupt'
  /** Only calls for this block match. By default all do. */
  cid?: CID
  /** How many matching calls go through first. Default 0. */
  after?: number
  /** How many calls it strikes. By default all, until `clear`. */
  times?: number
  /** What `fail` throws. */
  error?: unknown
}

/** Wraps a store and misbehaves on cue. It has no `putMany`, so that each block is a write that can fail. */
export class FaultyBlockstore implements Blockstore {
  /** Calls so far, struck or not. */
  readonly calls = { get: 0, put: 0, has: 0 }
  readonly #inner: Blockstore
  #cues: { fault: Fault; matched: number }[] = []

  constructor(inner: Blockstore = new MemoryBlockstore()) {
    this.#inner = inner
  }

  /** Where several faults strike one call, the one cued first applies. */
  cue(fault: Fault): void {
    if (!Object.hasOwn(this.calls, fault.on) || !['fail', 'drop', 'corrupt'].includes(fault.effect)) {
      throw new WnfsError(
        'INVALID_ARGUMENT',
        "A fault needs `on` ('get', 'put' or 'has') and `effect` ('fail', 'drop' or 'corrupt')",
      )
    }
    this.#cues.push({ fault, matched: 0 })
  }

  /** Withdraws every cue. What a `put` dropped or corrupted stays so. */
  clear(): void {
    this.#cues = []
  }

  async get(cid: CID): Promise<Uint8Array | undefined> {
    const effect = this.#strike('get', cid)
    if (effect === 'drop') return undefined
    const bytes = await readWhole(this.#inner, cid)
    return bytes && effect === 'corrupt' ? withFlippedBit(bytes) : bytes
  }

  async put(cid: CID, bytes: Uint8Array): Promise<void> {
    const effect = this.#strike('put', cid)
    if (effect !== 'drop') await this.#inner.put(cid, effect === 'corrupt' ? withFlippedBit(bytes) : bytes)
  }

  async has(cid: CID): Promise<boolean> {
    const effect = this.#strike('has', cid)
    if (effect === 'drop') return false
    const has = await this.#inner.has(cid)
    return effect === 'corrupt' ? !has : has
  }

  #strike(on: Fault['on'], cid: CID): Fault['effect'] | undefined {
    this.calls[on]++
    let striking: Fault | undefined
    for (const cue of this.#cues) {
      const { fault } = cue
      if (fault.on !== on || (fault.cid && !CID.equals(cid, fault.cid))) continue
      const turn = cue.matched++ - (fault.after ?? 0)
      if (turn >= 0 && turn < (fault.times ?? Infinity)) striking ??= fault
    }
    if (striking?.effect === 'fail') throw striking.error ?? new Error(`${on} failed on cue`)
    return striking?.effect
  }
}

/** A block in one piece, in whichever of the allowed forms the store gives it. */
export async function readWhole(store: Blockstore, cid: CID): Promise<Uint8Array | undefined> {
  const answer = await store.get(cid)
  if (!answer || isBytes(answer)) return answer
  const chunks: Uint8Array[] = []
  for await (const chunk of answer) chunks.push(chunk)
  return concat(chunks)
}

function withFlippedBit(bytes: Uint8Array): Uint8Array {
  // An empty block has no bit to flip, so it gains a byte.
  const copy = bytes.length > 0 ? new Uint8Array(bytes) : new Uint8Array(1)
  copy[copy.length >> 1] ^= 1
  return copy
}
