/** Reads and writes UnixFS blocks. */

/*
 * The ipfs-unixfs package throws on the packed sizes that rs-wnfs writes, so the
 * small message inside each dag-pb node is read and written here.
 */
import type { Blocks } from '../blocks/blocks.ts'
import { fromBinary, utf8 } from '../blocks/bytes.ts'
import { decoding } from '../blocks/cbor.ts'
import { DAG_PB, type Link } from '../blocks/link.ts'
import { DagPbField, decodeDagPb } from './dag-pb.ts'
import { encodeFields, type Field, FieldReader } from './protobuf.ts'

export const UnixfsType = { raw: 0, directory: 1, file: 2, symlink: 4, shard: 5 } as const
const FieldNumber = { type: 1, data: 2, fileSize: 3, blockSizes: 4, hashType: 5, fanout: 6 } as const
const LinkField = { hash: 1, name: 2, treeSize: 3 } as const

export interface UnixfsBlock {
  readonly type: number
  readonly data: Uint8Array
  readonly links: readonly Link[]
  readonly names: readonly string[]
  /** For each link, the encoded bytes of all that is below it. */
  readonly treeSizes: readonly number[]
  /** For each link of a file, its bytes of content. */
  readonly blockSizes: readonly number[]
  /** The encoded bytes of this block and all below it. */
  readonly treeSize: number
}

/** A stored block, with what a link to it has to say. */
export interface Subgraph {
  readonly link: Link
  readonly treeSize: number
}

export interface FilePart extends Subgraph {
  readonly size: number
}

/** Where blocks go, or are only given their links. */
export type Stager = Pick<Blocks, 'stage'>

export const sum = (numbers: readonly number[]): number => numbers.reduce((total, n) => total + n, 0)

export function decodeUnixfs(bytes: Uint8Array, link: Link): UnixfsBlock {
  return decoding(link, 'a UnixFS node', () => {
    const { data, links } = decodeDagPb(bytes)
    const treeSizes = links.map(({ treeSize }) => treeSize)
    return {
      ...readMessage(data ?? new Uint8Array()),
      links: links.map((each) => each.link),
      names: links.map(({ name }) => name),
      treeSizes,
      treeSize: bytes.length + sum(treeSizes),
    }
  })
}

function readMessage(message: Uint8Array): Pick<UnixfsBlock, 'type' | 'data' | 'blockSizes'> {
  let type: number | undefined
  let data: Uint8Array = new Uint8Array()
  const blockSizes: number[] = []
  for (const reader = new FieldReader(message); !reader.isDone;) {
    const [number, value] = reader.next()
    if (number === FieldNumber.type && typeof value === 'number') type = value
    if (number === FieldNumber.data && typeof value !== 'number') data = value
    if (number !== FieldNumber.blockSizes) continue
    for (const size of typeof value === 'number' ? [value] : reader.unpack(value)) blockSizes.push(size)
  }
  if (type === undefined) throw new TypeError('it has no type')
  return { type, data, blockSizes }
}

export function stageFileNode(blocks: Stager, parts: readonly FilePart[], data?: Uint8Array): FilePart {
  const sizes = parts.map(({ size }) => size)
  const size = sum(sizes) + (data?.length ?? 0)
  const fields: Field[] = [[FieldNumber.type, UnixfsType.file]]
  if (data?.length) fields.push([FieldNumber.data, data])
  fields.push([FieldNumber.fileSize, size])
  for (const partSize of sizes) fields.push([FieldNumber.blockSizes, partSize])
  return {
    ...stage(
      blocks,
      fields,
      parts.map((part) => ['', part]),
    ),
    size,
  }
}

/** The entries must be in the order of their names' bytes. */
export function stageDirectory(blocks: Stager, entries: readonly (readonly [string, Subgraph])[]): Subgraph {
  return stage(blocks, [[FieldNumber.type, UnixfsType.directory]], entries)
}

/** With 256 slots, and names hashed by murmur3-x64-64. The links must be in the order of their names' bytes. */
export function stageDirectoryShard(
  blocks: Stager,
  bitfield: Uint8Array,
  links: readonly (readonly [string, Subgraph])[],
): Subgraph {
  const fields: Field[] = [
    [FieldNumber.type, UnixfsType.shard],
    [FieldNumber.data, bitfield],
    [FieldNumber.hashType, 0x22],
    [FieldNumber.fanout, 256],
  ]
  return stage(blocks, fields, links)
}

export function stageSymlink(blocks: Stager, target: Uint8Array): Subgraph {
  return stage(
    blocks,
    [
      [FieldNumber.type, UnixfsType.symlink],
      [FieldNumber.data, target],
    ],
    [],
  )
}

function stage(
  blocks: Stager,
  fields: Field[],
  children: readonly (readonly [string, Subgraph])[],
): Subgraph {
  // Sizes that others wrote are hints, and adding up hostile ones must not overflow.
  const sizes = children.map(([, { treeSize }]) => Math.min(treeSize, Number.MAX_SAFE_INTEGER))
  const links = children.map(([name, { link }], i): Field => [
    DagPbField.link,
    encodeFields([
      [LinkField.hash, fromBinary(link)],
      [LinkField.name, utf8(name)],
      [LinkField.treeSize, sizes[i]],
    ]),
  ])
  // DAG-PB puts the links first, though their field number is the higher.
  const bytes = encodeFields([...links, [DagPbField.data, encodeFields(fields)]])
  return { link: blocks.stage(DAG_PB, bytes), treeSize: bytes.length + sum(sizes) }
}
