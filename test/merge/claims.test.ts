import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { FileSystem, merge, verify } from 'wnfs-sdk'
import { peer, Replica } from 'wnfs-sdk/sync'
import { DAG_CBOR, linkFor, RAW, toCid, toLink } from '../../src/blocks/link.ts'
import { diverge, filesOf, fork } from '../support/replicas.ts'
import { blocksOf, pushBlind, TestHost } from '../sync/helpers.ts'

type Entries = Record<string, CID>

/** An honest merge that follows a move and lists a conflict, and a way to claim the same heads for other entries. */
async function honestMerge() {
  const [fs, other] = await diverge('/public', { 'd/f': 'f', kept: 'kept', clash: 'base' })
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
    return put({ [type]: { ...(fields as object), ...changes } })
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
  return { fs, other, entries, claim, altered, text: (text: string) => put(Buffer.from(text), RAW) }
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
