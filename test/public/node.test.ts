import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Blocks } from '../../src/blocks/blocks.ts'
import { DAG_CBOR, type Link, linkFor, RAW, toCid } from '../../src/blocks/link.ts'
import { MemoryBlockstore } from '../../src/blocks/store.ts'
import { decodePublicBlock, encodePublicBlock } from '../../src/public/node.ts'
import { stageRoot } from '../../src/root/root-block.ts'

const links = fc.oneof(
  fc.nat().map((n) => linkFor(RAW, Buffer.from(`${n}`))),
  // Identity CIDs, for links of other lengths.
  fc.nat(127).map((n) => `\x01\x55\x00${String.fromCharCode(n)}${'x'.repeat(n)}` as Link),
)
const counts = fc.oneof(fc.nat(300), fc.nat(70_000), fc.maxSafeNat())
const names = fc
  .string({ unit: 'binary', minLength: 1, maxLength: 80 })
  .filter((name) => !/\/|^\.\.?$/.test(name) && !name.includes('\0'))
const maybe = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { nil: undefined })

const isCanonical = (bytes: Uint8Array) => Buffer.compare(dagCbor.encode(dagCbor.decode(bytes)), bytes) === 0

test('the fast encoder writes the bytes that @ipld/dag-cbor writes, and they decode to the same node', () => {
  const nodes = fc.record({
    content: maybe(links),
    fingerprint: maybe(links),
    size: maybe(counts),
    shards: maybe(
      fc.array(fc.record({ id: links, size: fc.integer({ min: 5, max: 70_000 }) }), {
        minLength: 16,
        maxLength: 16,
      }),
    ),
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
      derived: fc.constantFrom(false, true, 'tree' as const),
      mergedText: fc.boolean(),
      applyDeletes: fc.boolean(),
      compact: fc.boolean(),
    }),
  })
  const property = fc.property(nodes, ({ shards, ...fields }) => {
    const entries = new Map(fields.content ? [] : fields.entries)
    const fork = fields.content ? undefined : shards
    const node = {
      ...fields,
      kind: fields.content ? ('file' as const) : ('directory' as const),
      entries: fork ?? entries,
      mergeHistory: fields.previous.length === 3 ? fields.previous.toSorted() : undefined,
    }
    const bytes = encodePublicBlock({
      ...node,
      entries: fork ?? new Map(Array.from(entries, ([name, id]) => [name, { id }])),
    })
    expect(isCanonical(bytes)).toBe(true)
    expect(decodePublicBlock(bytes, linkFor(DAG_CBOR, bytes))).toEqual(node)
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test('a root block has the bytes that @ipld/dag-cbor writes', () => {
  const roots = fc.record(
    { public: links, exchange: links, forest: links, pretty: links, privateLog: links, loggedForest: links },
    { requiredKeys: ['public', 'exchange', 'forest'] },
  )
  const property = fc.property(roots, fc.boolean(), fc.boolean(), (fields, applyDeletes, compact) => {
    const cids = Object.fromEntries(Object.entries(fields).map(([key, link]) => [key, toCid(link)]))
    const expected = dagCbor.encode({
      ...cids,
      version: compact ? '2.0.0' : '1.0.0',
      ...(applyDeletes && { deletes: 'apply' }),
    })
    const root = stageRoot(new Blocks(new MemoryBlockstore()), {
      privateLog: undefined,
      loggedForest: undefined,
      ...fields,
      applyDeletes,
      compact,
    })
    expect(root.link).toBe(linkFor(DAG_CBOR, expected))
  })
  fc.assert(property, { seed: 2, numRuns: 300 })
})
