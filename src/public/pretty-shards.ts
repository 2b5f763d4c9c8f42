/** A wide directory in the `pretty` tree: a sharded UnixFS directory, laid out as ipfs-unixfs-importer does. */
import { murmur364 } from '@multiformats/murmur3'
import type { Blocks } from '../blocks/blocks.ts'
import { utf8 } from '../blocks/bytes.ts'
import { append } from '../blocks/groups.ts'
import type { Link } from '../blocks/link.ts'
import { breathe } from '../blocks/task.ts'
import { sortNames } from '../tree/names.ts'
import { decodeUnixfs, stageDirectoryShard, type Subgraph } from './unixfs.ts'

/** The hash has 8 bytes. Names that agree in all of them, which takes intent, share a slot of the last shard. */
const LAST_DEPTH = 7

/** By the name of the link: two hexadecimal digits for the slot, and then the entry's name unless it leads to a shard. */
type Rows = Map<string, Subgraph>
type Changes = ReadonlyMap<string, Subgraph | undefined>

export async function findInShards(blocks: Blocks, top: Link, name: string): Promise<Subgraph | undefined> {
  let shard: Link | undefined = top
  for (let depth = 0; shard && depth <= LAST_DEPTH; depth++) {
    const rows = await rowsOf(blocks, shard)
    const slot = slotOf(name, depth)
    if (rows.has(slot + name)) return rows.get(slot + name)
    shard = rows.get(slot)?.link
  }
  return undefined
}

/** The directory with these entries set or removed. Without `top` it starts empty. */
export async function changeShards(
  blocks: Blocks,
  top: Link | undefined,
  changes: Changes,
): Promise<Subgraph> {
  return stage(blocks, await changedRows(blocks, top, changes, 0))
}

async function changedRows(
  blocks: Blocks,
  shard: Link | undefined,
  changes: Changes,
  depth: number,
): Promise<Rows> {
  const rows = shard ? await rowsOf(blocks, shard) : new Map<string, Subgraph>()
  const bySlot = new Map<string, [string, Subgraph | undefined][]>()
  for (const change of changes) append(bySlot, slotOf(change[0], depth), change)
  for (const [slot, changesHere] of bySlot) {
    const below = rows.get(slot)?.link
    const here = new Map([...takeEntries(rows, slot), ...changesHere])
    const entries = [...here].filter(([, entry]) => entry)
    if (depth < LAST_DEPTH && (below || entries.length > 1))
      place(blocks, rows, slot, await changedRows(blocks, below, here, depth + 1))
    else for (const [name, entry] of entries) rows.set(slot + name, entry!)
  }
  if (blocks.isFull) await blocks.flush()
  await breathe()
  return rows
}

/** Empties the slot, and gives the entries that were in it. */
function takeEntries(rows: Rows, slot: string): [string, Subgraph][] {
  const taken = [...rows].filter(([label]) => label.startsWith(slot))
  for (const [label] of taken) rows.delete(label)
  return taken.flatMap(([label, entry]) => (label === slot ? [] : [[label.slice(slot.length), entry]]))
}

/** An entry that is left alone in its shard moves up. */
function place(blocks: Blocks, rows: Rows, slot: string, below: Rows): void {
  for (const [label, only] of below.size === 1 ? below : [])
    if (label.length > slot.length) return void rows.set(slot + label.slice(slot.length), only)
  if (below.size > 0) rows.set(slot, stage(blocks, below))
}

function slotOf(name: string, depth: number): string {
  return (murmur364.encode(utf8(name)) as Uint8Array)[depth].toString(16).toUpperCase().padStart(2, '0')
}

async function rowsOf(blocks: Blocks, shard: Link): Promise<Rows> {
  const { names, links, treeSizes } = await blocks.load(shard, decodeUnixfs)
  return new Map(names.map((label, index) => [label, { link: links[index], treeSize: treeSizes[index] }]))
}

function stage(blocks: Blocks, rows: Rows): Subgraph {
  const taken = new Uint8Array(32)
  for (const label of rows.keys()) {
    const slot = Number.parseInt(label.slice(0, 2), 16)
    taken[31 - (slot >> 3)] |= 1 << (slot & 7)
  }
  const bitfield = taken.subarray(taken.findIndex(Boolean))
  return stageDirectoryShard(
    blocks,
    bitfield,
    sortNames(rows.keys()).map((label) => [label, rows.get(label)!]),
  )
}
