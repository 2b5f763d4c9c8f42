import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { FileSystem } from 'wnfs-sdk'
import {
  changesBetween,
  collect,
  CountingStore,
  create,
  filesOf,
  fork,
  pattern,
  textsOf,
  writeAll,
} from '../support/replicas.ts'

const files = { 'team/plan': 'plan 1', 'team/sub/notes': 'notes 1', diary: 'diary 1' }

async function owned() {
  const owner = await create()
  await owner.write('/private/team/plan', 'plan 0')
  await writeAll(owner, '/private', files)
  return owner
}

const seenWith = async (fs: FileSystem, key: string | undefined) => filesOf(await fork(fs, key), '/private')

test('no block holds a private name or content, and the log holds no forest CID', async () => {
  const blockstore = new CountingStore()
  const a = await create({ blockstore })
  const b = await fork(a)
  const forests: CID[] = []
  const rootOf = (fs: FileSystem) => dagCbor.decode<{ forest: CID }>(blockstore.get(fs.root) as Uint8Array)
  const steps = [
    () =>
      a.write('/private/SECRET-directory/SECRET-name', 'SECRET small', {
        metadata: { 'SECRET-key': 'SECRET-value' },
      }),
    () => b.write('/private/SECRET-directory/SECRET-name', 'SECRET large'.repeat(30_000)),
    () => a.merge(b.root),
    () => a.symlink('SECRET-target', '/private/link'),
    () => a.mv('/private/SECRET-directory', '/private/SECRET-moved'),
  ]
  for (const step of steps) {
    await step()
    forests.push(rootOf(a).forest, rootOf(b).forest)
  }
  const blocks = [...blockstore.written.values()].map(({ bytes }) => Buffer.from(bytes))
  const asNumbers = Buffer.from(dagCbor.encode([...Buffer.from('SECRET')]).subarray(1))
  expect(
    blocks.filter(
      (block) => block.includes('SECRET') || block.includes(asNumbers) || block.includes('wnfs/priv'),
    ),
  ).toEqual([])
  const log = blocks.filter((block) => block.includes('wnfs/log'))
  expect(log).toHaveLength(6)
  expect(Math.max(...log.map(({ length }) => length))).toBeLessThan(600)
  expect(
    log.filter((entry) => forests.some(({ multihash }) => entry.includes(Buffer.from(multihash.digest)))),
  ).toEqual([])
})

test('a wrong key and no key each give their own error', async () => {
  const fs = await owned()
  const stranger = await create()
  await expect(fork(fs, stranger.key)).rejects.toMatchObject({ code: 'WRONG_KEY' })
  await expect(fork(fs, fs.key.slice(0, -3))).rejects.toMatchObject({ code: 'INVALID_KEY' })
  const keyless = await FileSystem.open({ blockstore: fs.blockstore, root: fs.root })
  await expect(keyless.ls('/private')).rejects.toMatchObject({ code: 'KEY_REQUIRED', path: '/private' })
  await keyless.write('/public/a', 'a')
  expect(await seenWith(keyless, fs.key)).toEqual(files)
})

test('a temporal key opens a subtree from now on, and not its past', async () => {
  const owner = await owned()
  const before = (await collect(owner.history('/private/team/plan')))[1].cid
  const key = await owner.accessKey('/private/team')
  await owner.write('/private/team/plan', 'plan 2')
  const holder = await fork(owner, key)
  expect(await filesOf(holder, '/private')).toEqual({ plan: 'plan 2', 'sub/notes': 'notes 1' })
  expect(await collect(holder.history('/private/plan'))).toHaveLength(2)
  await expect(holder.at(before, '/private/plan')).rejects.toMatchObject({ code: 'NOT_FOUND' })
  expect(await (await fork(owner, await owner.accessKey('/private/diary'))).readText('/private')).toBe(
    'diary 1',
  )
})

test('a snapshot key opens one version, as the owner saw it, and only reads', async () => {
  const owner = await owned()
  await owner.write('/private/team/big', pattern(300_000))
  const holder = await fork(owner, await owner.accessKey('/private/team/sub'))
  await holder.write('/private/notes', 'by the holder')
  await owner.merge(holder.root)
  const key = await owner.accessKey('/private/team', { snapshot: true })
  await owner.write('/private/team/plan', 'plan 2')
  const reader = await fork(owner, key)
  expect(await reader.readText('/private/plan')).toBe('plan 1')
  expect(await reader.readText('/private/sub/notes')).toBe('by the holder')
  expect((await reader.read('/private/big')).length).toBe(300_000)
  expect(await collect(reader.history('/private'))).toHaveLength(1)
  await expect(reader.write('/private/x', '')).rejects.toMatchObject({ code: 'READ_ONLY' })
  await expect(reader.accessKey('/private/sub')).rejects.toMatchObject({ code: 'READ_ONLY' })
  expect(await seenWith(reader, await reader.accessKey('/private/sub', { snapshot: true }))).toEqual({
    notes: 'by the holder',
  })
})

describe("a subtree's holder writes", () => {
  test('and the owner sees it, in a diff too', async () => {
    const owner = await owned()
    const { root } = owner
    const holder = await fork(owner, await owner.accessKey('/private/team'))
    for (const text of ['a', 'b', 'c']) await holder.write('/private/sub/notes', text)
    await owner.merge(holder.root)
    expect(await changesBetween(owner, root)).toEqual([{ type: 'modified', path: '/private/team/sub/notes' }])
    await owner.write('/private/team/sub/notes', 'd')
    expect(await collect(owner.history('/private/team/sub/notes'))).toHaveLength(5)
    expect((await seenWith(owner, holder.key))['sub/notes']).toBe('d')
  })

  test('from a revision that the owner has long left behind', async () => {
    const owner = await owned()
    const holder = await fork(owner, await owner.accessKey('/private/team'))
    for (let i = 2; i < 9; i++) await owner.write('/private/team/plan', `plan ${i}`)
    await writeAll(holder, '/private', { plan: 'by the holder', added: 'added' })
    const { conflicts } = await owner.merge(holder.root)
    expect(await textsOf(conflicts[0])).toEqual(['by the holder', 'plan 8'])
    // A write elsewhere must not make a later reader think that all is recorded.
    await owner.write('/private/diary', 'diary 2')
    for (const reader of [owner, await fork(owner)]) {
      expect(await reader.readText('/private/team/added')).toBe('added')
      expect(await textsOf((await reader.conflicts())[0])).toEqual(['by the holder', 'plan 8'])
    }
    await holder.merge(owner.root)
    await holder.resolve('/private/plan', { content: 'agreed' })
    await owner.merge(holder.root)
    expect([await owner.readText('/private/team/plan'), await owner.conflicts()]).toEqual(['agreed', []])
  })

  test('before a move, which carries it along, and after it, which does not', async () => {
    const owner = await owned()
    const holder = await fork(owner, await owner.accessKey('/private/team/sub'))
    await holder.write('/private/notes', 'before')
    await owner.merge(holder.root)
    await owner.mv('/private/team', '/private/moved')
    await holder.write('/private/notes', 'after')
    await owner.merge(holder.root)
    expect((await seenWith(owner, owner.key))['moved/sub/notes']).toBe('before')
    expect(await seenWith(owner, holder.key)).toEqual({ notes: 'after' })
  })

  test('and does not see what later takes the name', async () => {
    const owner = await owned()
    const key = await owner.accessKey('/private/team')
    const unaware = await fork(owner)
    await owner.rm('/private/team')
    await owner.write('/private/team/new', 'not for the holder')
    await unaware.write('/private/diary', 'diary 2')
    await owner.merge(unaware.root)
    await owner.write('/private/team/newer', 'nor this')
    expect(await seenWith(owner, key)).toEqual({ plan: 'plan 1', 'sub/notes': 'notes 1' })
  })
})

describe('rotation', () => {
  test.each(['team', 'team/plan'])(
    'of %s shuts earlier holders out, also after a merge with an unaware device',
    async (path) => {
      const owner = await owned()
      const oldKeys = [await owner.accessKey(`/private/${path}`), await owner.accessKey('/private/team/plan')]
      const holder = await fork(owner, oldKeys[1])
      const unaware = await fork(owner)
      await owner.rotate(`/private/${path}`)
      const newKey = await owner.accessKey('/private/team/plan')
      for (let i = 0; i < 4; i++)
        await writeAll(unaware, '/private/team', { plan: `unaware ${i}`, added: `added ${i}` })
      await holder.write('/private', 'by the former holder')
      await unaware.merge(owner.root, holder.root)
      expect(await unaware.conflicts()).toEqual([])
      expect(await unaware.readText('/private/team/plan')).toBe('unaware 3')
      await writeAll(unaware, '/private/team', { plan: 'LATER', added: path === 'team' ? 'LATER' : 'open' })

      expect((await seenWith(unaware, owner.key))['team/plan']).toBe('LATER')
      expect(await (await fork(unaware, newKey)).readText('/private')).toBe('LATER')
      for (const key of oldKeys) {
        const former = await fork(unaware, key)
        const isFile = (await former.stat('/private')).type === 'file'
        const seen = isFile
          ? await former.readText('/private')
          : JSON.stringify(await filesOf(former, '/private'))
        const conflicting = await Promise.all((await former.conflicts()).map(textsOf))
        expect(seen + conflicting.join()).not.toContain('LATER')
      }
    },
  )

  describe.each(['resurrect', 'apply'] as const)('under %s', (deletes) => {
    test.each<[string, (owner: FileSystem) => Promise<unknown>]>([
      ['moved', (owner) => owner.mv('/private/team', '/private/x')],
      [
        'rotated and deleted',
        (owner) => Promise.all([owner.rotate('/private/team'), owner.rm('/private/team')]),
      ],
      [
        'rotated and moved',
        (owner) => Promise.all([owner.rotate('/private/team'), owner.mv('/private/team', '/private/x')]),
      ],
      [
        'rotated inside and deleted',
        (owner) => Promise.all([owner.rotate('/private/team/plan'), owner.rm('/private/team')]),
      ],
      [
        'deleted and made anew',
        (owner) => Promise.all([owner.rm('/private/team'), owner.write('/private/team/plan', 'LATER')]),
      ],
    ])('a subtree that was %s does not come back under its old keys', async (_, withdraw) => {
      // Ties between tracks are random, so one round could pass by luck.
      for (let round = 0; round < 3; round++) {
        const owner = await create({ deletes })
        await writeAll(owner, '/private', { 'team/plan': 'plan' })
        const oldKey = await owner.accessKey('/private/team/plan')
        const [unaware, evenLater] = [await fork(owner), await fork(owner)]
        await withdraw(owner)
        for (const [i, device] of [unaware, evenLater].entries()) {
          await device.write('/private/team/plan', `unaware ${i}`)
          await owner.merge(device.root)
          await owner.write('/private/team/plan', `LATER ${i}`)
        }
        const former = await fork(owner, oldKey)
        const seen = await Promise.all((await former.conflicts()).map(textsOf))
        expect(seen).toEqual([['unaware 0', 'unaware 1']])
        expect(await (await fork(owner)).readText('/private/team/plan')).toBe('LATER 1')
      }
    })
  })

  test('keeps the history and changes no file', async () => {
    const owner = await owned()
    const { root } = owner
    await owner.rotate('/private/team')
    expect(await changesBetween(owner, root)).toEqual([])
    const reader = await fork(owner)
    const first = (await collect(reader.history('/private/team/plan'))).at(-1)!.cid
    expect(await (await reader.at(first, '/private/team/plan')).readText('/private/team/plan')).toBe('plan 0')
    await expect(owner.rotate('/private')).rejects.toMatchObject({ code: 'INVALID_PATH' })
  })
})

test('a share reaches each device of a recipient who was offline, and can be mounted', async () => {
  const sender = await owned()
  const recipient = await create()
  const options = { sender: 'did:example:sender', recipient }
  await expect(sender.share('/private/team', options)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  const exchangeKeys = [
    await recipient.publishExchangeKey('laptop'),
    await recipient.publishExchangeKey('phone'),
  ]
  await sender.share('/private/team', options)
  await sender.share('/private/diary', { ...options, snapshot: true })
  await sender.write('/private/team/plan', 'plan 2')

  const { blockstore, root } = sender
  const outbox = await FileSystem.open({ blockstore, root })
  const [keys, sameKeys] = await Promise.all(
    exchangeKeys.map((exchangeKey) => outbox.receive({ sender: options.sender, exchangeKey })),
  )
  expect(sameKeys).toEqual(keys)
  expect(await outbox.receive({ sender: 'did:example:other', exchangeKey: exchangeKeys[0] })).toEqual([])
  await recipient.mount('team', keys[0], { blockstore, root })
  await recipient.mount('diary', keys[1], { blockstore, root })
  expect(await filesOf(recipient, '/shared')).toEqual({
    diary: 'diary 1',
    'team/plan': 'plan 2',
    'team/sub/notes': 'notes 1',
  })
  await expect(recipient.write('/shared/team/x', '')).rejects.toMatchObject({ code: 'READ_ONLY' })
  await recipient.cp('/shared/team', '/private/copy')
  recipient.unmount('team')
  expect(await recipient.ls('/shared')).toHaveLength(1)
  expect(await (await fork(recipient)).readText('/private/copy/plan')).toBe('plan 2')
})

test("a subtree in the same forest is mounted beside one's own, and both are written in one version", async () => {
  const owner = await owned()
  const guest = await create({ blockstore: owner.blockstore })
  await guest.merge(owner.root)
  await guest.mount('team', await owner.accessKey('/private/team'))
  await writeAll(guest, '', { 'shared/team/plan': 'by the guest', 'private/own': 'own' })
  await guest.write('/shared/team/more', 'more')
  await owner.merge(guest.root)
  expect(await filesOf(owner, '/private')).toEqual({
    ...files,
    'team/plan': 'by the guest',
    'team/more': 'more',
  })
  expect(await seenWith(owner, guest.key)).toEqual({ own: 'own' })
})

test('an owner and a holder see one tree after the owner rotated inside the shared directory', async () => {
  const owner = await create({ deletes: 'apply' })
  await writeAll(owner, '/private/team', { 'd/x': 'old', 'd/y': 'old', 'd/z': 'old' })
  const holder = await fork(owner, await owner.accessKey('/private/team'))
  await owner.write('/private/team/d/z', 'by the owner')
  await owner.rotate('/private/team/d')
  await holder.write('/private/d/x', 'by the holder')
  await holder.rm('/private/d/y')
  await holder.merge(owner.root)
  const expected = { 'd/x': 'by the holder', 'd/z': 'by the owner' }
  expect([await seenWith(holder, holder.key), await holder.conflicts()]).toEqual([expected, []])
  await holder.setMetadata('/private', { recorded: true })
  await owner.merge(holder.root)
  expect([await filesOf(owner, '/private/team'), await owner.conflicts()]).toEqual([expected, []])
})

test('the holders of two directories of one name are both heard after those were united', async () => {
  const a = await create()
  const b = await fork(a)
  const holders = []
  for (const [i, device] of [a, b].entries()) {
    await device.write(`/private/d/${i}`, 'by a device')
    holders.push(await fork(device, await device.accessKey('/private/d')))
  }
  await a.merge(b.root)
  for (const round of ['first', 'second']) {
    await a.write('/private/d/own', round)
    for (const [i, holder] of holders.entries()) {
      await holder.merge(a.root)
      await holder.write(`/private/${i}`, round)
      await a.merge(holder.root)
    }
    expect([await filesOf(await fork(a), '/private/d'), await a.conflicts()]).toEqual([
      { 0: round, 1: round, own: round },
      [],
    ])
  }
})

test('keys and shares take their turn among the writes', async () => {
  const owner = await owned()
  const recipient = await create()
  const exchangeKey = await recipient.publishExchangeKey('laptop')
  const other = await fork(owner)
  await Promise.all([other.write('/private/team/a', 'a'), owner.write('/private/team/b', 'b')])
  await owner.merge(other.root)
  const [, snapshot] = await Promise.all([
    owner.rm('/private/team/plan'),
    owner.accessKey('/private/team', { snapshot: true }),
    owner.share('/private/team', { sender: 'me', recipient }),
    owner.rotate('/private/team'),
    owner.write('/private/team/later', 'later'),
  ])
  const [shared] = await owner.receive({ sender: 'me', exchangeKey })
  for (const key of [snapshot, shared])
    expect(Object.keys(await seenWith(owner, key))).toEqual(['a', 'b', 'sub/notes'])
  expect(await owner.transaction(() => owner.accessKey('/private/team'))).toBe(
    await owner.accessKey('/private/team'),
  )
})
