// Tries a key, and every key that it leads to, against all blocks. It ignores the forest and follows no rule.
import * as dagCbor from '@ipld/dag-cbor'
import { xchacha20 } from '@noble/ciphers/chacha.js'
import type { CID } from 'multiformats/cid'
import { inflateRawSync } from 'node:zlib'
import { deriveKey, unseal, unwrap } from '../../../src/crypto/index.ts'
import { toLink } from '../../../src/blocks/link.ts'
import { decryptHeader } from '../../../src/private/keys/header.ts'
import { parseKey } from '../../../src/private/keys/access-key.ts'
import { advance, type Ratchet, snapshotKey, temporalKey } from '../../../src/private/keys/ratchet.ts'

interface StoredRef {
  contentCid: CID
  snapshotKey: Uint8Array
  temporalKey: Uint8Array
}

export interface StoredNode {
  /** A shard has none. */
  headerCid?: CID
  entries?: Record<string, StoredRef>
  shards?: ([cid: CID, size: number, snapshotKey: Uint8Array, temporalKey: Uint8Array] | null)[]
  conflicts?: StoredRef[]
  content?: {
    inline?: { data: number[] }
    external?: { key: Uint8Array; baseName: Uint8Array }
    bytes?: Uint8Array
    chunks?: { parts: [CID, Uint8Array, number][] }
  }
  size?: number
  memo?: Uint8Array
}

interface Shortcut {
  origin?: Ratchet
  top?: [CID, Uint8Array]
  parents?: [CID, Uint8Array][]
  absorbed?: [CID, Uint8Array][]
}

/** How far past each revision that opens its ratchet is run. */
const LOOKAHEAD = 5
/** How each node starts: a map of one key, "wnfs/priv/…". Trying that first spares checking a tag. */
const NODE_START = 'wnfs'
const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex')

/** One key, and how many of the blocks or notes it has been tried on. */
interface Trial {
  key: Uint8Array
  tried: number
  opened: (plain: Uint8Array) => void
  on: 'nodes' | 'content' | 'notes'
}

/** Its entries, or its shards. */
export function listedIn({ entries = {}, shards = [] }: StoredNode): StoredRef[] {
  const refs = shards.flatMap((shard) =>
    shard ? { contentCid: shard[0], snapshotKey: shard[2], temporalKey: shard[3] } : [],
  )
  return [...Object.values(entries), ...refs]
}

export class Snoop {
  /** The contents that it has opened. */
  readonly found = new Set<string>()
  readonly #blocks: readonly { cid: CID; bytes: Uint8Array }[]
  readonly #trials = new Map<string, Trial>()
  readonly #notes: Uint8Array[] = []
  #blocksSeen = 0

  /** `blocks` may grow. */
  constructor(key: string, blocks: readonly { cid: CID; bytes: Uint8Array }[]) {
    this.#blocks = blocks
    const parsed = parseKey(key)
    if (parsed.temporalKey) this.#addTemporal(parsed.temporalKey)
    else this.#addSnapshot(parsed.snapshotKey)
  }

  run(): void {
    for (const { cid, bytes } of this.#blocks.slice(this.#blocksSeen)) {
      const bookmark =
        cid.code === dagCbor.code &&
        dagCbor.decode<Record<string, { bookmark?: Uint8Array }>>(bytes)['wnfs/log']?.bookmark
      if (bookmark) this.#notes.push(bookmark)
    }
    this.#blocksSeen = this.#blocks.length
    for (let isBusy = true; isBusy;) {
      isBusy = false
      for (const trial of this.#trials.values()) isBusy = this.#catchUp(trial) || isBusy
    }
  }

  #catchUp(trial: Trial): boolean {
    const { length } = trial.on === 'notes' ? this.#notes : this.#blocks
    const start = trial.tried
    for (; trial.tried < length; trial.tried++) {
      const block = trial.on === 'notes' ? undefined : this.#blocks[trial.tried]
      if (block?.cid.code === dagCbor.code) continue
      const bytes = block?.bytes ?? this.#notes[trial.tried]
      const plain = (trial.on !== 'nodes' || startsAsNode(trial.key, bytes)) && unseal(trial.key, bytes)
      if (plain) trial.opened(plain)
    }
    return start < length
  }

  #add(key: Uint8Array, on: Trial['on'], opened: Trial['opened'], id = hex(key)): void {
    if (!this.#trials.has(id)) this.#trials.set(id, { key, on, opened, tried: 0 })
  }

  #addSnapshot(key: Uint8Array): void {
    this.#add(key, 'nodes', (plain) => this.#read(plain))
  }

  #addTemporal(key: Uint8Array): void {
    if (!this.#trials.has(hex(key)))
      this.#add(snapshotKey(key), 'nodes', (plain) => this.#read(plain, key), hex(key))
  }

  #addRatchet(ratchet: Ratchet): void {
    for (let steps = 0; steps <= LOOKAHEAD; steps++) this.#addTemporal(temporalKey(advance(ratchet, steps)))
  }

  #read(plain: Uint8Array, temporal?: Uint8Array): void {
    const [node] = Object.values(dagCbor.decode<Record<string, StoredNode>>(plain))
    const { inline, external, bytes, chunks } = node.content ?? {}
    if (inline || bytes) this.found.add(Buffer.from(bytes ?? inline!.data).toString())
    for (const [, key, size] of chunks?.parts ?? [])
      this.#add(key, 'content', (stored) =>
        this.found.add(
          Buffer.from(stored.length < size ? inflateRawSync(stored) : stored)
            .toString()
            .trimEnd(),
        ),
      )
    if (external)
      this.#add(external.key, 'content', (text) => this.found.add(Buffer.from(text).toString().trimEnd()))
    if (node.memo) this.#notes.push(node.memo)
    for (const version of node.conflicts ?? []) this.#addSnapshot(version.snapshotKey)
    for (const entry of listedIn(node)) {
      const key = temporal && unwrap(temporal, entry.temporalKey)
      if (key) this.#addTemporal(key)
      else this.#addSnapshot(entry.snapshotKey)
    }
    if (!temporal || !node.headerCid) return
    const header = this.#blocks.find(({ cid }) => cid.equals(node.headerCid))!
    this.#addRatchet(decryptHeader(header.bytes, toLink(header.cid), temporal).ratchet)
    this.#add(deriveKey('wnfs-sdk/1/memo key from access key', temporal), 'notes', (note) =>
      this.#follow(dagCbor.decode(note)),
    )
  }

  #follow({ origin, top, parents = [], absorbed = [] }: Shortcut): void {
    if (origin) this.#addRatchet(origin)
    for (const [, key] of [...parents, ...absorbed, ...(top ? [top] : [])]) this.#addTemporal(key)
  }
}

function startsAsNode(key: Uint8Array, sealed: Uint8Array): boolean {
  if (sealed.length < 64) return false
  // Block 0 of the stream is the tag's key.
  const start = xchacha20(key, sealed.subarray(0, 24), sealed.subarray(24, 30), undefined, 1)
  return Buffer.from(start.subarray(2)).toString('latin1') === NODE_START
}
