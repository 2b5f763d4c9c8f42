import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { DAG_CBOR, linkFor, RAW } from '../../src/blocks/link.ts'
import { decodePublicBlock, encodePublicBlock } from '../../src/public/node.ts'
import { create } from '../support/replicas.ts'

const links = fc.nat().map((n) => linkFor(RAW, Buffer.from(`${n}`)))
const counts = fc.oneof(fc.nat(300), fc.nat(70_000), fc.maxSafeNat())
const names = fc
  .string({ unit: 'binary', minLength: 1, maxLength: 80 })
  .filter((name) => !/\/|^\.\.?$/.test(name) && !name.includes('\0'))
const maybe = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { nil: undefined })

const isCanonical = (bytes: Uint8Array) => Buffer.compare(dagCbor.encode(dagCbor.decode(bytes)), bytes) === 0

test('the fast encoder writes the bytes that @ipld/dag-cbor writes, and they decode to the same node', () => {
  const nodes = fc.record({
    content: maybe(links),
    size: maybe(counts),
    entries: fc.array(fc.tuple(names, links), { maxLength: 30 }),
    metadata: fc.record(
      { created: counts, modified: fc.integer(), other: fc.string() },
      { requiredKeys: [], noNullPrototype: true },
    ),
    previous: fc.uniqueArray(links, { maxLength: 3 }),
    conflicts: fc.array(links, { maxLength: 2 }),
    marks: fc.record({
      time: maybe(counts),
      forced: fc.boolean(),
      resolved: fc.boolean(),
      derived: fc.boolean(),
      applyDeletes: fc.boolean(),
    }),
  })
  const property = fc.property(nodes, (fields) => {
    const node = {
      ...fields,
      kind: fields.content ? ('file' as const) : ('directory' as const),
      entries: new Map(fields.content ? [] : fields.entries),
      mergeHistory: fields.previous.length === 3 ? fields.previous.toSorted() : undefined,
    }
    const bytes = encodePublicBlock({
      ...node,
      entries: new Map(Array.from(node.entries, ([name, id]) => [name, { id }])),
    })
    expect(isCanonical(bytes)).toBe(true)
    expect(decodePublicBlock(bytes, linkFor(DAG_CBOR, bytes))).toEqual(node)
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test('root blocks are canonical too', async () => {
  for (const options of [{}, { deletes: 'apply', pretty: true } as const]) {
    const fs = await create(options)
    expect(isCanonical((await fs.blockstore.get(fs.root)) as Uint8Array)).toBe(true)
  }
})
