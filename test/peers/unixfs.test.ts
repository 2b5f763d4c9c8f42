import * as dagCbor from '@ipld/dag-cbor'
import { MemoryBlockstore } from 'blockstore-core/memory'
import { exporter } from 'ipfs-unixfs-exporter'
import { importBytes, importer, type ImporterOptions } from 'ipfs-unixfs-importer'
import { fixedSize } from 'ipfs-unixfs-importer/chunker'
import { balanced, flat, trickle } from 'ipfs-unixfs-importer/layout'
import type { CID } from 'multiformats/cid'
import { buffer } from 'node:stream/consumers'
import { expect, test } from 'vitest'
import { FileSystem } from 'wnfs-sdk'
import { Blocks } from '../../src/blocks/blocks.ts'
import { concat } from '../../src/blocks/bytes.ts'
import { showLink, toLink } from '../../src/blocks/link.ts'
import { readUnixfs, unixfsSize } from '../../src/public/content.ts'
import { prettyTree } from '../../src/public/pretty.ts'
import { PublicSection } from '../../src/public/section.ts'
import { loadRoot } from '../../src/root/root-block.ts'
import { describeBytes, listOf, noise, type Tree, treeOf } from './listing.ts'
import { fork, Peer } from './peer.ts'

const CHUNK = 262_144
const canonical = (): ImporterOptions => ({
  cidVersion: 1,
  rawLeaves: true,
  chunker: fixedSize({ chunkSize: CHUNK }),
  layout: balanced({ maxChildrenPerNode: 174 }),
})

/** Our memory store gives bytes, and the exporter wants chunks. */
const chunksOf = ({ blockstore }: FileSystem) => ({ get: (cid: CID) => [blockstore.get(cid)] }) as never

async function exported(fs: FileSystem, cid: CID, prefix = ''): Promise<Tree> {
  const tree: Tree = {}
  const directory = await exporter(cid, chunksOf(fs))
  if (directory.type !== 'directory') throw new Error(`${prefix} is a ${directory.type}`)
  for await (const { name, cid: child } of directory.entries()) {
    const entry = await exporter(child, chunksOf(fs))
    if (entry.type === 'directory')
      Object.assign(tree, { [prefix + name]: null }, await exported(fs, child, `${prefix}${name}/`))
    else if (entry.type === 'raw' || entry.type === 'file')
      tree[prefix + name] = describeBytes(await buffer(entry.content()))
  }
  return tree
}

async function expectPretty(fs: FileSystem): Promise<void> {
  const { pretty } = dagCbor.decode<{ pretty: CID }>(fs.blockstore.get(fs.root) as Uint8Array)
  expect(await exported(fs, pretty)).toEqual(await treeOf(fs, '/public'))
  const blocks = new Blocks(fs.blockstore)
  const section = new PublicSection(blocks)
  const top = section.ref((await loadRoot(blocks, toLink(fs.root))).public)
  expect(showLink(await prettyTree(section, top))).toBe(pretty.toString())
}

test.each([0, 1, CHUNK, CHUNK + 1, 174 * CHUNK, 174 * CHUNK + 1])(
  'a file of %i bytes has the CID that the importer gives, and the exporter reads it',
  async (size) => {
    const bytes = noise(size)
    const fs = await FileSystem.create()
    await fs.write('/public/f', bytes)
    const { content } = await fs.stat('/public/f')
    const { cid } = await importBytes(bytes, new MemoryBlockstore(), canonical())
    expect(content!.toString()).toBe(cid.toString())
    const entry = await exporter(content!, chunksOf(fs))
    if (entry.type !== 'raw' && entry.type !== 'file') throw new Error(`It is a ${entry.type}`)
    expect((await buffer(entry.content())).equals(bytes)).toBe(true)
  },
)

test.each<[string, ImporterOptions]>([
  ['trickle', { layout: trickle({ maxChildrenPerNode: 3, layerRepeat: 2 }) }],
  ['flat', { layout: flat() }],
  ['CIDv0', { cidVersion: 0, rawLeaves: false, layout: balanced({ maxChildrenPerNode: 3 }) }],
  ['file leaves', { rawLeaves: false, leafType: 'file' }],
  ['UnixFS raw leaves', { rawLeaves: false, leafType: 'raw' }],
])("we read the importer's layout: %s", async (_, options) => {
  const bytes = noise(5000)
  const store = new MemoryBlockstore()
  const { cid } = await importBytes(bytes, store, { chunker: fixedSize({ chunkSize: 97 }), ...options })
  const [blocks, link] = [new Blocks(store), toLink(cid)]
  expect(await unixfsSize(blocks, link)).toBe(5000)
  for (const [start, end] of [
    [0, 5000],
    [96, 98],
    [97, 194],
    [1234, 4321],
    [4999, 5000],
  ]) {
    const chunks = await listOf(readUnixfs(blocks, { link, size: undefined }, start, end))
    expect(concat(chunks)).toEqual(bytes.slice(start, end))
  }
})

test('the exporter reads the pretty tree, which after each change is the one derived from scratch', async () => {
  const fs = await FileSystem.create({ pretty: true })
  const changes = [
    () => fs.write('/public/a/b/big', noise(600_000)),
    () => fs.write('/public/a/日本 ☕', ''),
    () => fs.mkdir('/public/empty'),
    () => fs.cp('/public/a', '/public/c'),
    () => fs.write('/public/c/b/big', 'small now'),
    () => fs.mv('/public/c/b/big', '/public/a/b', { overwrite: true }),
    () => fs.mv('/public/c', '/public/a/b', { overwrite: true }),
    async () => {
      const other = await fork(fs)
      await other.write('/public/a/b/other', 'o')
      await fs.rm('/public/empty')
      await fs.merge(other.root)
    },
  ]
  for (const change of changes) {
    await change()
    await expectPretty(fs)
  }
})

test('the exporter reads a pretty tree over content that wnfs wrote', async () => {
  const peer = Peer.create()
  await peer.write('/public/d/big', noise(600_000))
  await peer.write('/public/empty', '')
  const fs = await peer.handOver()
  await fs.configure({ pretty: true })
  await expectPretty(fs)
  await fs.write('/public/d/ours', 'o')
  await expectPretty(fs)
})

test('the exporter reads compact content, and its fingerprint is the CID that the importer gives', async () => {
  const bytes = noise(12 * 2 ** 20)
  const fs = await FileSystem.create({ compact: true, pretty: true })
  await fs.write('/public/f', bytes)
  await expectPretty(fs)
  const node = dagCbor.decode<Record<string, { fingerprint: Uint8Array }>>(
    fs.blockstore.get((await fs.stat('/public/f')).cid!) as Uint8Array,
  )
  const { cid } = await importBytes(bytes, new MemoryBlockstore(), canonical())
  expect(node['wnfs/pub/file'].fingerprint).toEqual(cid.bytes)
})

test("a wide directory's pretty tree is the importer's sharded one, as it grows and shrinks", async () => {
  const fs = await FileSystem.create({ compact: true, pretty: true })
  let size = 0
  for (const count of [60, 600, 601, 200, 30]) {
    await fs.transaction(async (tx) => {
      for (; size < count; size++) await tx.write(`/public/é${size}`, `${size}`)
      for (; size > count; size--) await tx.rm(`/public/é${size - 1}`)
    })
    await expectPretty(fs)
    const files = Array.from({ length: count }, (_, index) => ({
      path: `é${index}`,
      content: Buffer.from(`${index}`),
    }))
    const options = {
      ...canonical(),
      wrapWithDirectory: true,
      shardSplitThresholdBytes: count > 64 ? 0 : Infinity,
    }
    const made = await listOf(importer(files, new MemoryBlockstore(), options))
    expect(dagCbor.decode(fs.blockstore.get(fs.root) as Uint8Array)).toMatchObject({
      pretty: made.at(-1)!.cid,
    })
  }
})
