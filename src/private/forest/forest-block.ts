/** The forest's top block: {structure: "hamt", version, root: Node, accumulator: {modulus, generator}}. */
import { asBytes, asMap, checkVersion, decodeCbor, encodeCbor } from '../../blocks/cbor.ts'
import type { Link } from '../../blocks/link.ts'
import {
  checkPlace,
  type Entry,
  type HamtNode,
  nodeValue,
  readChildEntries,
  readEntries,
  withRoutes,
} from './hamt-node.ts'
import { NAME_BYTES, type Setup } from '../keys/names.ts'

export function encodeForestBlock(root: HamtNode, { modulus, generator }: Setup): Uint8Array {
  return encodeCbor({
    structure: 'hamt',
    version: '0.1.0',
    root: nodeValue(root),
    accumulator: { modulus, generator },
  })
}

export function decodeForestBlock(bytes: Uint8Array, link: Link): { root: HamtNode; setup: Setup } {
  return decodeCbor(bytes, link, 'a private forest', (value) => {
    const { entries, setup } = readForest(value)
    const root = withRoutes(entries)
    checkPlace(root, link, '')
    return { root, setup }
  })
}

/** What one block of a forest links to: further nodes, and ciphertexts. */
export function forestLinks(
  bytes: Uint8Array,
  link: Link,
  isRoot: boolean,
): { nodes: Link[]; values: Link[] } {
  const node = isRoot
    ? decodeCbor(bytes, link, 'a private forest', readForest).entries
    : decodeCbor(bytes, link, 'a forest node', readChildEntries)
  return {
    nodes: node.filter((slot) => typeof slot === 'string'),
    values: node.flatMap((slot) => (typeof slot === 'object' ? slot.flatMap(({ values }) => values) : [])),
  }
}

function readForest(value: unknown): { entries: HamtNode<Entry>; setup: Setup } {
  const fields = asMap(value, 'the block')
  if (fields.get('structure') !== 'hamt') throw new TypeError('structure should be hamt')
  checkVersion(fields.get('version'), '0.1')
  const accumulator = asMap(fields.get('accumulator'), 'accumulator')
  return {
    entries: readEntries(fields.get('root')),
    setup: {
      modulus: asBytes(accumulator.get('modulus'), 'modulus', NAME_BYTES),
      generator: asBytes(accumulator.get('generator'), 'generator', NAME_BYTES),
    },
  }
}
