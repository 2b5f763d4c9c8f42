/** The acceptance checks for a block store. */
import { blake3 } from '@noble/hashes/blake3.js'
import { sha512 } from '@noble/hashes/sha2.js'
import { CID } from 'multiformats/cid'
import { create as createDigest } from 'multiformats/hashes/digest'
import { putAll } from '../blocks/blocks.ts'
import { equalBytes, utf8 } from '../blocks/bytes.ts'
import { messageOf } from '../blocks/errors.ts'
import { type Codec, DAG_CBOR, DAG_PB, linkFor, RAW, toCid } from '../blocks/link.ts'
import type { Block, Blockstore } from '../blocks/store.ts'
import { FileSystem } from '../index.ts'
import { readWhole } from './faulty-store.ts'

const SHA2_512 = 0x13
const BLAKE3 = 0x1e

const CHECKS: Record<string, (store: Blockstore) => Promise<void>> = {
  async 'gives back what was put, as soon as the put has settled'(store) {
    for (const length of [1, 100, 4096, 262_144]) await putAndExpect(store, [blockOf(noise(length))])
  },

  async 'keeps an empty block'(store) {
    await putAndExpect(store, [blockOf(new Uint8Array())])
  },

  async 'keeps a block of 4 MiB, as a wide directory needs'(store) {
    await putAndExpect(store, [blockOf(noise(4 * 1024 * 1024))])
  },

  async 'tells an absent block from a stored one'(store) {
    const [stored, absent] = smallBlocks(2)
    await store.put(stored.cid, stored.bytes)
    if (await store.has(absent.cid)) throw new Error('has says yes for a block that was never put')
    const bytes = await readWhole(store, absent.cid).catch(() => undefined)
    if (bytes) throw new Error('get gives bytes for a block that was never put')
  },

  async 'finds a block that it was asked for before it had it'(store) {
    const block = blockOf(noise(50))
    await store.has(block.cid)
    await readWhole(store, block.cid).catch(() => undefined)
    await putAndExpect(store, [block])
  },

  async 'takes the same block again, also at the same time'(store) {
    const block = blockOf(noise(50))
    await putAndExpect(store, [block, block])
    await putAndExpect(store, [block])
  },

  async 'keeps only the bytes of a view into a larger buffer'(store) {
    await putAndExpect(store, [blockOf(noise(300).subarray(100, 200))])
  },

  async 'takes every codec and hash that WNFS data uses'(store) {
    const cidV0 = blockOf(noise(14), DAG_PB)
    await putAndExpect(store, [
      blockOf(noise(10), RAW),
      blockOf(noise(11), DAG_PB),
      blockOf(noise(12), DAG_CBOR),
      { cid: CID.createV1(RAW, createDigest(BLAKE3, blake3(noise(13)))), bytes: noise(13) },
      { cid: CID.createV1(RAW, createDigest(SHA2_512, sha512(noise(15)))), bytes: noise(15) },
      { ...cidV0, cid: cidV0.cid.toV0() },
    ])
  },

  async 'keeps 200 blocks that are put at once'(store) {
    await putAndExpect(store, smallBlocks(200))
  },

  async 'stores a batch with putMany, if it has that method'(store) {
    const blocks = smallBlocks(200)
    await putAll(store, [...blocks, blocks[0]])
    await expectBlocks(store, blocks)
  },

  async 'leaves the bytes that it gave out alone'(store) {
    const [first, ...others] = smallBlocks(10)
    await store.put(first.cid, new Uint8Array(first.bytes))
    const held = await readWhole(store, first.cid)
    await putAndExpect(store, others)
    if (!held || !equalBytes(held, first.bytes)) throw new Error('they changed during later calls')
  },

  async 'carries a file system through a merge and a reopening'(blockstore) {
    const large = noise(600_000)
    const fs = await FileSystem.create({ blockstore })
    const other = await FileSystem.open({ blockstore, root: fs.root, key: fs.key })
    await fs.write('/public/large', large)
    await other.write('/private/large', large)
    await fs.merge(other.root)
    const reopened = await FileSystem.open({ blockstore, root: fs.root, key: fs.key })
    for (const path of ['/public/large', '/private/large']) {
      if (!equalBytes(await reopened.read(path), large)) throw new Error(`${path} reads differently`)
    }
  },
}

/**
 * Checks that a block store does all that this package relies on. `create` is called for each check
 * and gives an empty store. Returns the names of the checks, or throws one error that lists all that failed.
 */
export async function checkBlockstore<Store extends Blockstore>(
  create: () => Store | PromiseLike<Store>,
  { dispose }: { dispose?: (store: Store) => unknown } = {},
): Promise<string[]> {
  const failures: Error[] = []
  for (const [name, check] of Object.entries(CHECKS)) {
    const store = await create()
    try {
      await check(store)
    } catch (error) {
      failures.push(new Error(`${name}: ${messageOf(error)}`, { cause: error }))
    } finally {
      await dispose?.(store)
    }
  }
  if (failures.length === 0) return Object.keys(CHECKS)
  const list = failures.map(({ message }) => `\n  - ${message}`).join('')
  throw new AggregateError(failures, `The block store failed these checks:${list}`)
}

async function putAndExpect(store: Blockstore, blocks: Block[]): Promise<void> {
  // Copies, or a store that scribbles on its input would change what it is compared with.
  const expected = blocks.map(({ cid, bytes }) => ({ cid, bytes: new Uint8Array(bytes) }))
  await Promise.all(blocks.map(async ({ cid, bytes }) => store.put(cid, bytes)))
  await expectBlocks(store, expected)
}

async function expectBlocks(store: Blockstore, blocks: Block[]): Promise<void> {
  await Promise.all(
    blocks.map(async ({ cid, bytes }) => {
      // An equal CID, not the same object: that is how a reader asks.
      const equalCid = CID.decode(new Uint8Array(cid.bytes))
      if (!(await store.has(equalCid))) throw new Error(`has says no for ${cid.toString()}`)
      const found = await readWhole(store, equalCid)
      if (!found) throw new Error(`get gives nothing for ${cid.toString()}`)
      if (!equalBytes(found, bytes)) throw new Error(`get gives other bytes for ${cid.toString()}`)
    }),
  )
}

function blockOf(bytes: Uint8Array, codec: Codec = RAW): Block {
  return { cid: toCid(linkFor(codec, bytes)), bytes }
}

function smallBlocks(count: number): Block[] {
  return Array.from({ length: count }, (_, index) => blockOf(utf8(`block ${index}`)))
}

/** Bytes that are not valid text and are the same on every run. */
function noise(length: number): Uint8Array {
  const bytes = new Uint8Array(length)
  for (let i = 0; i < length; i++) bytes[i] = Math.imul(i + length, 0x9e3779b1) >>> 24
  return bytes
}
