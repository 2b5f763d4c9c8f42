import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { FileSystem, merge, verify } from 'wnfs-sdk'
import { peer, Replica } from 'wnfs-sdk/sync'
import { DAG_CBOR, linkFor, RAW, toCid, toLink } from '../../src/blocks/link.ts'
import { diverge, filesOf, fork, writeAll } from '../support/replicas.ts'
import { blocksOf, pushBlind, TestHost } from '../sync/helpers.ts'

type Entries = Record<string, CID>

/** An honest merge that follows a move and lists a conflict, and a way to claim the same heads for other entries. */
async function honestMerge() {
  const [fs, other] = await diverge('/public', { 'd/f': 'f', kept: 'kept', clash: 'base' })
  const shared = fs.root
  await fs.mv('/public/d', '/public/e')
  await fs.write('/public/clash', 'ours')
  await other.write('/public/d/f', 'edit')
  await other.write('/public/clash', 'theirs')
  await fs.merge(other.root)
  const { blockstore } = fs
  const get = (cid: CID) => dagCbor.decode<Record<string, never>>(blockstore.get(cid) as Uint8Array)
  function put(value: unknown, codec: typeof RAW | typeof DAG_CBOR = DAG_CBOR) {
    const bytes = codec === RAW ? (value as Uint8Array) : dagCbor.encode(value)
    const cid = toCid(linkFor(codec, bytes))
    blockstore.put(cid, bytes)
    return cid
  }
  function altered(cid: CID, changes: object) {
    const [[type, fields]] = Object.entries(get(cid))
    const kept = Object.entries({ ...(fields as object), ...changes }).filter(
      ([, value]) => value !== undefined,
    )
    return put({ [type]: Object.fromEntries(kept) })
  }
  const top: CID = get(fs.root).public
  const entries: Entries = get(top)['wnfs/pub/dir']['userland']
  /** With a higher CID than the honest one, so that it would win. */
  function claim(userland: Entries) {
    for (let time = 0; ; time++) {
      const forged = altered(top, { userland, time })
      if (toLink(forged) > toLink(top)) return put({ ...get(fs.root), public: forged })
    }
  }
  /** A top like the honest one, with other parents. */
  function over(previous: CID[], changes: object = {}) {
    const mergeHistory = previous.toSorted((a, b) => (toLink(a) < toLink(b) ? -1 : 1))
    return altered(top, { previous, mergeHistory, ...changes })
  }
  return {
    fs,
    other,
    entries,
    claim,
    altered,
    over,
    heads: get(top)['wnfs/pub/dir']['previous'] as CID[],
    ancestor: get(shared).public as CID,
    rootWith: (section: CID) => put({ ...get(fs.root), public: section }),
    text: (text: string) => put(Buffer.from(text), RAW),
  }
}

function without(entries: Entries, name: string): Entries {
  return Object.fromEntries(Object.entries(entries).filter(([other]) => other !== name))
}

type Scene = Awaited<ReturnType<typeof honestMerge>>

describe.each<[string, (scene: Scene) => Entries]>([
  ['is empty', () => ({})],
  ['lacks an untouched file', ({ entries }) => without(entries, 'kept')],
  ['lacks an edit', ({ entries }) => without(entries, 'e')],
  [
    'hides the loser of a conflict',
    ({ entries, altered }) => ({ ...entries, clash: altered(entries.clash, { conflicts: [] }) }),
  ],
  [
    'has a file that no head has',
    ({ entries, altered, text }) => ({ ...entries, more: altered(entries.kept, { userland: text('evil') }) }),
  ],
  [
    'has other content in a merged file',
    ({ entries, altered, text }) => ({
      ...entries,
      clash: altered(entries.clash, { userland: text('evil'), size: 4 }),
    }),
  ],
])('a claimed merge that %s', (_, forge) => {
  test('is refused by a merge and by verify', async () => {
    const scene = await honestMerge()
    const { fs, other } = scene
    const forged = scene.claim(forge(scene))
    const { root } = fs
    const refusal = {
      code: 'INVALID_DATA',
      path: '/public',
      message: expect.stringContaining('claims to be the merge'),
    }
    for (const victim of [fs, other]) await expect(victim.merge(forged)).rejects.toMatchObject(refusal)
    await expect(merge(fs.blockstore, [forged, root])).rejects.toMatchObject(refusal)
    expect(fs.root).toEqual(root)
    expect((await verify(fs.blockstore, forged)).problems).toMatchObject([refusal])
    expect((await verify(fs.blockstore, root)).ok).toBe(true)
  })
})

test.each<[string, (scene: Scene) => CID[]]>([
  ['a false merge', ({ over, heads, ancestor }) => [over(heads, { userland: {} }), ancestor]],
  ['an ancestor of another head', ({ heads, ancestor }) => [...heads, ancestor]],
])('a claimed merge with %s among its heads is refused, though it has every file', async (_, headsFor) => {
  const scene = await honestMerge()
  const forged = scene.rootWith(scene.over(headsFor(scene)))
  await expect(scene.fs.merge(forged)).rejects.toMatchObject({ code: 'INVALID_DATA' })
})

test('the check gives up on a past that is made to need ever more bases', async () => {
  const { fs, over, heads, rootWith } = await honestMerge()
  let [layer, time] = [heads, 0]
  for (let depth = 0; depth < 6; depth++) {
    const below = layer
    layer = Array.from({ length: 24 }, (_, i) =>
      over(below.toSpliced(i, 1), { mergeHistory: undefined, time: time++ }),
    )
  }
  await expect(fs.merge(rootWith(over(layer, { userland: {} })))).rejects.toMatchObject({
    code: 'LIMIT_EXCEEDED',
  })
})

test('a merge is believed whose deletes only the merge of the common ancestors shows', async () => {
  const devices = await diverge('/public', { kept: 'kept' }, { deletes: 'apply' })
  const [a, b, c, d] = [...devices, await fork(devices[0])]
  await writeAll(a, '/public', { a: 'a' })
  await writeAll(b, '/public', { b: 'b' })
  await writeAll(c, '/public', { x: 'twin' })
  await writeAll(d, '/public', { y: 'twin' })
  for (const fs of [a, b]) await fs.merge(c.root, d.root)
  await a.rm('/public/x')
  await b.rm('/public/y')
  await a.merge(b.root)
  await c.merge(a.root)
  expect(await filesOf(c, '/public')).toEqual({ a: 'a', b: 'b', kept: 'kept' })
})

test('conflicts that list conflicts, layer on layer, are each read once', async () => {
  const { fs, entries, altered, over, heads, rootWith } = await honestMerge()
  let layer = [entries.kept]
  for (let depth = 0; depth < 40; depth++) {
    const conflicts = layer
    layer = [0, 1].map((side) => altered(entries.kept, { metadata: { depth, side }, conflicts }))
  }
  const root = rootWith(over(heads, { mergeHistory: undefined, userland: { nested: layer[0] } }))
  expect(await (await fork(fs, fs.key, root)).conflicts()).toMatchObject([{ path: '/public/nested' }])
})

test('a merge by other rules that loses nothing is believed, and the highest wins', async () => {
  const { fs, entries, claim } = await honestMerge()
  const { e, ...rest } = entries
  const other = claim({ ...rest, d: e })
  expect((await fs.merge(other)).root).toEqual(other)
})

test('a false merge displaces no head at a relay or a peer', async () => {
  const { fs, claim } = await honestMerge()
  const { blockstore, root } = fs
  const host = new TestHost()
  await pushBlind(host, fs)
  for (const remote of [host, peer(fs)])
    await expect(pushBlind(remote, { blockstore, root: claim({}) })).rejects.toMatchObject({
      code: 'INVALID_DATA',
    })
  expect([await host.heads(), fs.root]).toEqual([[String(root)], root])
})

test('a replica sets aside a false merge that a relay took in, clones none, and replaces it there', async () => {
  const { fs, claim } = await honestMerge()
  const { blockstore, root, key } = fs
  const forged = claim({})
  const host = new TestHost()
  await host.storage.put(await blocksOf({ blockstore, root: forged }))
  await host.storage.commit({ add: toLink(forged), drop: [], marks: [] })
  await expect(Replica.clone({ remotes: [host], key })).rejects.toMatchObject({ code: 'INVALID_DATA' })

  const replica = await Replica.open({ blockstore, root, key, remotes: [host] })
  expect((await replica.sync()).setAside).toMatchObject([{ head: forged, error: { code: 'INVALID_DATA' } }])
  expect([replica.fs.root, await host.heads()]).toEqual([root, [String(root)]])
})

test('a device that took in a false merge earlier is mended by the true one', async () => {
  const { fs, claim } = await honestMerge()
  const fooled = await fork(fs, fs.key, claim({}))
  expect((await fooled.merge(fs.root)).root).toEqual(fs.root)
})

test('a writer who built on a false merge has not deleted what it never showed', async () => {
  const { fs, claim } = await honestMerge()
  const fooled = await FileSystem.open({ blockstore: fs.blockstore, root: claim({}) })
  await fooled.write('/public/by-fooled', 'f')
  await fs.write('/public/by-honest', 'h')
  const before = await filesOf(fs, '/public')
  await fs.merge(fooled.root, { deletes: 'apply' })
  expect(await filesOf(fs, '/public')).toEqual({ ...before, 'by-fooled': 'f' })
})
