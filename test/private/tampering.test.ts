// What a host with no key, and a holder with a snapshot key, can and cannot do to a private tree.
import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { type FileSystem, merge } from 'wnfs-sdk'
import { toCid } from '../../src/blocks/link.ts'
import { seal, unseal } from '../../src/crypto/index.ts'
import { parseKey } from '../../src/private/keys/access-key.ts'
import { defaultSetup, Names } from '../../src/private/keys/names.ts'
import { Host, type Pair } from '../support/host.ts'
import { create, filesOf, fork, pattern, writeAll } from '../support/replicas.ts'
import type { StoredNode } from './actors/snoop.ts'

/** What the second root's forest has that the first's lacks, value by value. */
function news(host: Host, known: CID, root: CID): Pair[] {
  const old = new Set(host.pairs(known).flatMap(([, values]) => values.map(String)))
  return host
    .pairs(root)
    .flatMap(([name, values]) =>
      values.filter((value) => !old.has(String(value))).map((value): Pair => [name, [value]]),
    )
}

describe('a host', () => {
  test('that withholds any one value hides nothing that the device had, and the rest counts once it arrives', async () => {
    const laptop = await create({ deletes: 'apply' })
    await writeAll(laptop, '/private', { 'd/moved': 'moved', 'e/kept': 'kept' })
    const phone = await fork(laptop)
    await laptop.write('/private/mine', 'mine')
    await phone.mv('/private/d/moved', '/private/e/moved')
    await phone.write('/private/e/new', 'new'.padEnd(9000))
    const host = new Host(laptop.blockstore)
    const all = news(host, laptop.root, phone.root)
    const honest = host.fields((await merge(laptop.blockstore, [laptop.root, phone.root])).root)
    expect(all.length).toBeGreaterThan(10)
    for (const withheld of all) {
      const device = await fork(laptop)
      const forest = await host.forestWith(
        laptop.root,
        all.filter((pair) => pair !== withheld),
      )
      await device.merge(host.put({ ...honest, forest }))
      expect(Object.values(await filesOf(device, '/private')).sort()).toEqual(
        expect.arrayContaining(['kept', 'mine', 'moved']),
      )
      await device.write('/private/later', 'later')
      await device.merge(phone.root)
      const paths = Object.keys(await filesOf(await fork(device), '/private'))
      expect(paths.sort()).toEqual(['e/kept', 'e/moved', 'e/new', 'later', 'mine'])
    }
  })

  test('that names a block which the store lacks has its root refused, and a reader of that root loses nothing', async () => {
    const fs = await create()
    await fs.write('/private/s/a', 'a')
    const holder = await fork(fs, await fs.accessKey('/private/s'))
    await holder.write('/private/report', 'report')
    await fs.merge(holder.root)
    const host = new Host(fs.blockstore)
    const absent = (await create()).root
    const labels = host.pairs(fs.root).map(([name]): Pair => [name, [absent]])
    const [before, root] = [fs.root, await host.withPairs(fs.root, labels)]
    await expect(fs.merge(root)).rejects.toMatchObject({ code: 'MISSING_BLOCK', cid: absent })
    expect(fs.root).toEqual(before)
    expect(await filesOf(await fork(fs, fs.key, root), '/private/s')).toEqual({ a: 'a', report: 'report' })
  })

  test('that passes on only the end of a longer branch has it rejected', async () => {
    const laptop = await create()
    const phone = await fork(laptop)
    await laptop.write('/private/mine', 'mine')
    await phone.write('/private/p', '1')
    const { root } = phone
    await phone.write('/private/p', '2')
    const host = new Host(laptop.blockstore)
    const { rejected } = await laptop.merge(await host.withPairs(laptop.root, news(host, root, phone.root)))
    expect(rejected).toMatchObject([{ code: 'MISSING_BLOCK', path: '/private' }])
    expect(await filesOf(laptop, '/private')).toEqual({ mine: 'mine' })
  })

  test('that files old revisions again under another hash takes nothing back', async () => {
    const fs = await create()
    await writeAll(fs, '/private', { 'd/f': 'old', 'd/gone': 'gone' })
    await fs.write('/private/d/f', 'new')
    await fs.rm('/private/d/gone')
    const host = new Host(fs.blockstore)
    const aliases = host
      .pairs(fs.root)
      .map(([name, values]): Pair => [name, values.map((value) => host.alias(value))])
    expect(await fs.merge(await host.withPairs(fs.root, aliases))).toMatchObject({
      conflicts: [],
      resurrected: [],
    })
    expect(await filesOf(fs, '/private')).toEqual({ 'd/f': 'new' })
  })

  test("that passes a forest off as the merge of two logged ones does not hide a holder's write in it", async () => {
    const laptop = await create()
    await laptop.write('/private/s/a', 'a')
    const [phone, holder] = [await fork(laptop), await fork(laptop, await laptop.accessKey('/private/s'))]
    await Promise.all([
      laptop.write('/private/l', 'l'),
      phone.write('/private/p', 'p'),
      holder.write('/private/h', 'h'),
    ])
    const host = new Host(laptop.blockstore)
    await laptop.merge(phone.root, host.put({ ...host.fields(holder.root), privateLog: undefined }))
    await laptop.merge(host.put({ ...host.fields(laptop.root), loggedForest: undefined }))
    expect(await (await fork(laptop)).readText('/private/s/h')).toBe('h')
  })
})

async function snapshotOf(fs: FileSystem, path: string) {
  const host = new Host(fs.blockstore)
  const { content, snapshotKey } = parseKey(await fs.accessKey(path, { snapshot: true }))
  const stored = dagCbor.decode<Record<string, StoredNode>>(unseal(snapshotKey, host.bytes(toCid(content)))!)
  const name = host.nameOf(fs.root, toCid(content))
  const rival = (value: object): Pair => [name, [host.putBytes(seal(snapshotKey, dagCbor.encode(value)))]]
  return { host, node: Object.values(stored)[0], rival }
}

describe.each(['/private/shared', '/private'])('a bad revision of %s', (path) => {
  test.each<[string, (node: StoredNode) => object[]]>([
    ['that does not decode', () => [{}]],
    ['of an unknown version', (node) => [{ 'wnfs/priv/dir': { ...node, version: '7.0.0' } }]],
    [
      'with the memo of the original and an entry that leads nowhere',
      (node) => {
        const keys = {
          label: new Uint8Array(32),
          snapshotKey: new Uint8Array(32),
          temporalKey: new Uint8Array(40),
        }
        return [{ 'wnfs/priv/dir': { ...node, entries: { x: { ...keys, contentCid: node.headerCid } } } }]
      },
    ],
    ['that is a file', (node) => [{ 'wnfs/priv/file': { ...node, content: { inline: { data: [] } } } }]],
    [
      'in more copies than a merge takes',
      (node) =>
        Array.from({ length: 260 }, (_, time) => ({ 'wnfs/priv/dir': { ...node, nested: false, time } })),
    ],
  ])('%s is rejected once, and the owner goes on', async (_, forge) => {
    const fs = await create()
    await fs.write('/private/shared/a', 'a')
    const { host, node, rival } = await snapshotOf(fs, path)
    await fs.write('/private/shared/later', 'later')
    const [sound, bad] = [await fork(fs), await host.withPairs(fs.root, forge(node).map(rival))]
    const { rejected } = await fs.merge(bad)
    expect([...new Set(rejected.map((error) => error.path!.replace(/\/x$/, '')))]).toEqual([path])
    await sound.write('/private/other', 'other')
    expect((await fs.merge(sound.root)).rejected).toEqual([])
    await sound.force(bad)
    for (const device of [fs, await fork(fs), sound]) {
      expect(await filesOf(device, '/private/shared')).toEqual({ a: 'a', later: 'later' })
      await device.rotate('/private/shared')
      await device.rm('/private/shared')
    }
  })
})

test('a version that its holder seals again and again stays one version', async () => {
  const fs = await create()
  await fs.write('/private/f', 'old')
  const { host, node, rival } = await snapshotOf(fs, '/private')
  await fs.rm('/private/f')
  const copies = Array.from({ length: 260 }, () => rival({ 'wnfs/priv/dir': node }))
  expect(await fs.merge(await host.withPairs(fs.root, copies))).toMatchObject({
    resurrected: [],
    rejected: [],
  })
  expect(await fs.ls('/private')).toEqual([])
})

test('a former reader of a copy changes neither the original nor its history, whole or by range', async () => {
  const fs = await create()
  const real = pattern(300_000)
  await fs.write('/private/vault', real)
  await fs.cp('/private/vault', '/private/copy')
  const { host, node } = await snapshotOf(fs, '/private/copy')
  const { root } = fs
  await fs.rotate('/private/vault')
  const { key, baseName } = node.content!.external!
  const fakes = Array.from({ length: 20 }, () => host.putBytes(seal(key, new Uint8Array(300_000 - 262_104))))
  await fs.merge(
    await host.withPairs(fs.root, [[new Names(defaultSetup()).contentBlock(baseName, key, 1), fakes]]),
  )
  const reader = await fork(fs)
  for (const version of [reader, await reader.at(root)]) {
    expect(real.equals(await version.read('/private/vault'))).toBe(true)
    expect([...(await version.read('/private/vault', { offset: 299_997 }))]).toEqual([...real.subarray(-3)])
  }
})
