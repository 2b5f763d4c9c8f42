// What wnfs 0.2.2 loses when it writes, and a merge restores.
import { expect, test } from 'vitest'
import { FileSystem } from 'wnfs-sdk'
import { CountingStore, create, filesOf, fork, textsOf } from '../support/replicas.ts'
import { Peer } from './peer.ts'

async function writeWithWnfs(fs: FileSystem, path: string) {
  const peer = await Peer.open(fs, fs.key)
  await peer.write(path, 'theirs')
  await fs.merge(await peer.commit())
}

test('the branch that it left is merged in, also where another device has gone on from that', async () => {
  const laptop = await create({ deletes: 'apply' })
  await laptop.write('/private/d/base', 'base')
  const phone = await fork(laptop)
  for (const path of ['d/mine', 'x', 'y']) await laptop.write(`/private/${path}`, 'laptop')
  for (const text of ['1', '2']) await phone.write('/private/d/p', text)
  const tablet = await fork(laptop)
  await laptop.merge(phone.root)
  await writeWithWnfs(laptop, '/private/d/r')
  await tablet.write('/private/d/t', 'tablet')
  await laptop.merge(tablet.root)
  expect(Object.keys(await filesOf(await fork(laptop), '/private/d'))).toEqual([
    'base',
    'mine',
    'p',
    'r',
    't',
  ])
})

test('a conflict stays listed, until someone settles it', async () => {
  const laptop = await create()
  const phone = await fork(laptop)
  await Promise.all([laptop.write('/private/n', 'file'), phone.write('/private/n/x', 'x')])
  await laptop.merge(phone.root)
  await laptop.write('/private/k', 'k')
  const settling = await fork(laptop)
  await writeWithWnfs(laptop, '/private/n/y')
  await laptop.write('/private/k', 'recorded')
  const [conflict] = await (await fork(laptop)).conflicts()
  expect([conflict.path, await textsOf(conflict)]).toEqual(['/private/n', ['file']])
  await settling.resolve('/private/n', (await settling.conflicts())[0].versions[0])
  await laptop.merge(settling.root)
  expect(await laptop.conflicts()).toEqual([])
})

test('a rotation holds against a lagging device', async () => {
  // Without the count, a tie between the old and the new keys is broken at random.
  for (let round = 0; round < 3; round++) {
    const laptop = await create()
    await laptop.write('/private/s/a', 'a')
    const [former, phone] = [await laptop.accessKey('/private/s'), await fork(laptop)]
    await phone.write('/private/s/b', 'b')
    await laptop.rotate('/private/s')
    await writeWithWnfs(laptop, '/private/unrelated')
    await laptop.merge(phone.root)
    await laptop.write('/private/s/secret', 'secret')
    expect(await filesOf(await fork(laptop, former), '/private')).toEqual({ a: 'a', b: 'b' })
  }
})

test('once the owner has written, merges in a forest that it hashed need no search', async () => {
  const laptop = await create()
  await laptop.transaction(async (tx) => {
    for (let index = 0; index < 60; index++) await tx.write(`/private/d/f${index}`, 'f')
  })
  await writeWithWnfs(laptop, '/private/a/b/c/r')
  await laptop.write('/private/recorded', 'r')
  const phone = await fork(laptop)
  await laptop.write('/private/l', 'l')
  for (const name of ['a/b/c/p', 'e/f/g/p']) await phone.write(`/private/${name}`, 'p')
  await laptop.write('/private/h/i/j/k/l/m/n/o/p/q/r/s', 'l')
  await laptop.merge(phone.root)
  const blockstore = new CountingStore(laptop.blockstore)
  await (await FileSystem.open({ blockstore, root: laptop.root, key: laptop.key })).read('/private/l')
  expect(blockstore.reads.filter(({ code }) => code === 0x55).length).toBeLessThan(60)
})
