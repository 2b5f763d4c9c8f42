import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import { beforeAll, describe, expect, test } from 'vitest'
import { FileSystem } from 'wnfs-sdk'
import { Blocks } from '../../src/blocks/blocks.ts'
import { type Codec, DAG_CBOR, DAG_PB, RAW, toCid, toLink } from '../../src/blocks/link.ts'
import { seal, unseal, unwrap, wrap } from '../../src/crypto/index.ts'
import { formatKey, parseKey } from '../../src/private/keys/access-key.ts'
import { Forest } from '../../src/private/forest/forest.ts'
import { decryptHeader } from '../../src/private/keys/header.ts'
import { Names } from '../../src/private/keys/names.ts'
import { Forge, type Target, usesOf } from './forge.ts'
import { now, OpenStore, refusalOf, SECTIONS } from './support.ts'

/** WNFS_FUZZ=50 runs fifty times as many cases, from another seed. */
const SCALE = Number(process.env.WNFS_FUZZ ?? 1)

const original = new OpenStore()
let fs: FileSystem
let sound: CID
let cids: CID[]

beforeAll(async () => {
  fs = await FileSystem.create({ blockstore: original, now, pretty: true })
  for (const top of SECTIONS) await fs.write(`${top}/d/large`, new Uint8Array(270_000))
  const other = await FileSystem.open({ blockstore: original, root: fs.root, key: fs.key, now })
  const third = await FileSystem.open({ blockstore: original, root: fs.root, key: fs.key, now })
  for (const [index, replica] of [fs, other, third].entries()) {
    await replica.transaction(async (tx) => {
      for (const top of SECTIONS) await tx.write(`${top}/d/both`, `version ${index}`)
    })
  }
  await fs.merge(other.root)
  await fs.transaction(async (tx) => {
    for (const top of SECTIONS) await tx.symlink('both', `${top}/d/link`)
  })
  sound = third.root
  cids = [...original.blocks.values()].map(({ cid }) => cid)
})

interface Mutation {
  place: number
  how: 'replace' | 'remove' | 'repeat' | 'relink' | 'bytes' | 'cut'
  value: unknown
  byte: number
}

const ODD_VALUES = [
  null,
  true,
  0,
  1,
  -1,
  0.5,
  255,
  2 ** 32,
  2 ** 53 - 1,
  2n ** 63n,
  '',
  '..',
  '1.0.0',
  [],
  [[]],
  {},
]
const ODD_BYTES = [0, 2, 32, 40, 256].flatMap((length) =>
  [0, 255].map((byte) => new Uint8Array(length).fill(byte)),
)
const mutation: fc.Arbitrary<Mutation> = fc.record({
  place: fc.nat(),
  how: fc.constantFrom(
    ...(['replace', 'replace', 'replace', 'remove', 'repeat', 'relink', 'relink', 'bytes', 'cut'] as const),
  ),
  value: fc.constantFrom<unknown>(...ODD_VALUES, ...ODD_BYTES),
  byte: fc.nat(255),
})

type Holder = Record<string, unknown>

/** Each value inside a decoded block, with what holds it. */
function placesIn(value: unknown): [Holder, string][] {
  if (typeof value !== 'object' || !value || value instanceof Uint8Array || value instanceof CID) return []
  return Object.entries(value).flatMap(([key, inner]) => [[value as Holder, key], ...placesIn(inner)])
}

function mutate(bytes: Uint8Array, codec: number, { place, how, value, byte }: Mutation): Uint8Array {
  if (how === 'cut') return bytes.subarray(0, place % bytes.length)
  if (how === 'bytes' || codec !== DAG_CBOR) return new Uint8Array(bytes).with(place % bytes.length, byte)
  const block = dagCbor.decode(bytes)
  const places = placesIn(block)
  const links = places.filter(([holder, key]) => holder[key] instanceof CID)
  const candidates = how === 'relink' && links.length > 0 ? links : places
  const [holder, key] = candidates[place % candidates.length]
  if (how === 'replace') holder[key] = value
  else if (how === 'relink') holder[key] = cids[byte % cids.length]
  else if (Array.isArray(holder))
    holder.splice(Number(key), 1, ...(how === 'repeat' ? [holder[Number(key)], holder[Number(key)]] : []))
  else if (how === 'remove') delete holder[key]
  else holder[['conflicts', 'mergeHistory', 'previous', 'rotations'][byte % 4]] = holder[key]
  return dagCbor.encode(block)
}

/** The root as it would be if `target` had had these bytes all along. */
function rebuilt(forge: Forge, target: CID, bytes: Uint8Array): CID {
  const renewed = new Map([[String(target), forge.block(target.code as Codec, bytes)]])
  const renew = (cid: CID): CID => {
    if (cid.code === RAW || renewed.has(String(cid))) return renewed.get(String(cid)) ?? cid
    const block = Buffer.from(original.get(cid)!)
    for (const child of linksIn(cid)) {
      const { bytes: next } = renew(child)
      for (let at = block.indexOf(child.bytes); at >= 0; at = block.indexOf(child.bytes, at + 1))
        block.set(next, at)
    }
    renewed.set(String(cid), forge.block(cid.code as Codec, new Uint8Array(block)))
    return renewed.get(String(cid))!
  }
  return renew(fs.root)
}

const knownLinks = new Map<string, CID[]>()

function linksIn(cid: CID): CID[] {
  if (!knownLinks.has(String(cid))) {
    const block = Buffer.from(original.get(cid)!)
    knownLinks.set(
      String(cid),
      cid.code === RAW ? [] : cids.filter(({ bytes }) => block.includes(bytes as Buffer)),
    )
  }
  return knownLinks.get(String(cid))!
}

function reachable(): CID[] {
  const found = new Map([[String(fs.root), fs.root]])
  for (const cid of found.values()) for (const child of linksIn(cid)) found.set(String(child), child)
  return [...found.values()]
}

/** Any error but a WnfsError fails the test. Some calls must be refused and some not, or the cases reach nothing. */
async function fuzz(
  runs: number,
  forge: (choice: number, change: Mutation) => Promise<Target[]>,
): Promise<void> {
  const outcomes = new Set<string>()
  const property = fc.asyncProperty(fc.nat(), mutation, async (choice, change) => {
    for (const target of await forge(choice, change)) {
      // A third of the calls for each case keeps a run short.
      const uses = Object.values(usesOf(target)).filter((_, index) => (index + change.byte) % 3 === 0)
      for (const use of uses) outcomes.add((await refusalOf(use))?.code ?? 'accepted')
    }
  })
  await fc.assert(property, { seed: SCALE, numRuns: runs * SCALE, endOnFailure: true, unbiased: true })
  expect([...outcomes]).toEqual(expect.arrayContaining(['accepted', 'INVALID_DATA']))
}

describe('only WnfsError comes out of a damaged but correctly hashed', () => {
  const holds = (text: string) => (cid: CID) =>
    cid.code === DAG_CBOR && Buffer.from(original.get(cid)!).includes(text)
  const isHamtNode = (cid: CID): boolean => cid.code === DAG_CBOR && original.get(cid)![0] === 0x82

  test.each<[string, string, number, (cid: CID) => boolean]>([
    ['root', '/public', 20, holds('exchange')],
    ['public node', '/public', 60, holds('wnfs/pub/')],
    ['UnixFS node', '/public', 20, ({ code }) => code === DAG_PB],
    ['log entry', '/private', 10, holds('wnfs/log')],
    ['forest block', '/private', 10, (cid) => holds('hamt')(cid) || isHamtNode(cid)],
  ])('%s', async (_, top, runs, isOfKind) => {
    const targets = reachable().filter(isOfKind)
    await fuzz(runs, async (choice, change) => {
      const forge = new Forge(original)
      const target = targets[choice % targets.length]
      const root = rebuilt(forge, target, mutate(original.get(target)!, target.code, change))
      // The private calls are slow, and a public case needs the key for one of them only.
      const key = top === '/private' || change.byte < 32 ? fs.key : undefined
      return [{ blockstore: forge.store, root, sound, key, top }]
    })
  })

  test('and encrypted private node or header', async () => {
    const paths = ['', '/d', '/d', '/d/both', '/d/large', '/d/link']
    const keys = await Promise.all(paths.map(async (path) => parseKey(await fs.accessKey(`/private${path}`))))
    const forestLink = toLink(dagCbor.decode<{ forest: CID }>(original.get(fs.root)!).forest)

    await fuzz(20, async (choice, change) => {
      const forge = new Forge(original)
      const key = keys[choice % keys.length]
      const node = dagCbor.decode<Record<string, Holder>>(
        unseal(key.snapshotKey, original.get(toCid(key.content))!)!,
      )
      const [fields] = Object.values(node)
      const headerCid = fields.headerCid as CID
      const header = decryptHeader(original.get(headerCid)!, toLink(headerCid), key.temporalKey!)
      // Without the owner's memo the node counts as written by a holder of its key, and is merged in.
      if (choice % 5 > 0) delete fields.memo
      const isHeaderCase = choice % 7 === 0
      if (isHeaderCase) {
        const plain = mutate(unwrap(key.temporalKey!, original.get(headerCid)!)!, DAG_CBOR, change)
        fields.headerCid = forge.block(
          RAW,
          wrap(key.temporalKey!, plain.length > 0 ? plain : Uint8Array.of(0)),
        )
      }
      const plain = isHeaderCase ? dagCbor.encode(node) : mutate(dagCbor.encode(node), DAG_CBOR, change)
      const content = toLink(forge.block(RAW, seal(key.snapshotKey, plain)))

      const blocks = new Blocks(forge.store)
      const forest = await Forest.load(blocks, forestLink)
      const name = new Names(forest.setup).revision(header.name, header.ratchet)
      const grown = await forest.insert([{ name, label: key.label, values: [content] }])
      await blocks.flush()
      const root = forge.root(fs.root, { forest: toCid(grown.link), privateLog: undefined })
      const target = { blockstore: forge.store, root, sound, top: '/private' }
      return [fs.key, formatKey({ ...key, content })].map((reader) => ({ ...target, key: reader }))
    })
  })
})
