import { describe, expect, test } from 'vitest'
import { type Resolver, resolvers } from 'wnfs-sdk'
import { Replica } from 'wnfs-sdk/sync'
import { faultyRemote } from 'wnfs-sdk/testing'
import { seededRandom } from '../../../src/testing/sync-transport.ts'
import { expectOneRoot, pair, pushBlind, pushingTogether, TestHost } from '../helpers.ts'

/** WNFS_FUZZ=50 plays fifty times as many runs. */
const SEEDS = Array.from({ length: 2 * Number(process.env.WNFS_FUZZ ?? 1) }, (_, index) => index + 1)

describe.each(['/public/note', '/private/note'])('%s', (note) => {
  const setLine = ({ fs }: Replica, index: number, text: string) =>
    fs.transaction(async (tx) =>
      tx.write(note, (await tx.readText(note)).split('\n').with(index, text).join('\n')),
    )

  test.each(SEEDS)(
    'three replicas that edit a line each over a faulty network end with all lines, seed %i',
    async (seed) => {
      const host = new TestHost()
      const first = await Replica.create({ remotes: [host] })
      const lines = ['a', 'b', 'c']
      await first.fs.write(note, lines.join('\n'))
      await first.sync()
      const links = lines.map((_, index) => faultyRemote(host, { seed: seed * 3 + index }))
      const replicas: Replica[] = []
      for (const link of links) {
        const { blockstore, root, key } = (await Replica.clone({ remotes: [host], key: first.fs.key })).fs
        replicas.push(await Replica.open({ blockstore, root, key, remotes: [link], resolve: resolvers.text }))
      }
      const random = seededRandom(seed)
      const syncs: Promise<unknown>[] = []
      for (let step = 0; step < 40; step++) {
        const index = Math.floor(random() * 3)
        await setLine(replicas[index], index, (lines[index] = `${index} at ${step}`))
        syncs.push(replicas[index].sync().catch((error) => expect(error.code).toBe('UNREACHABLE')))
        if (random() < 0.3) await Promise.all(syncs)
      }
      await Promise.all(syncs)
      for (const link of links) await link.heal()
      for (const replica of [...replicas, ...replicas]) await replica.sync()
      expectOneRoot(...replicas)
      expect([await replicas[0].fs.readText(note), await replicas[0].fs.conflicts()]).toEqual([
        lines.join('\n'),
        [],
      ])
    },
  )

  test.each<[string, Resolver]>([
    ['ours', resolvers.ours],
    ['theirs', resolvers.theirs],
  ])('a replica that merges text settles with one that chooses %s', async (_, resolve) => {
    const { host, a, b } = await pair({ resolve: resolvers.text }, { resolve })
    await a.fs.write(note, 'a\nb')
    await a.sync()
    await b.sync()
    await Promise.all([setLine(a, 0, 'A'), setLine(b, 1, 'B')])
    await Promise.all([pushBlind(host, a.fs), pushBlind(host, b.fs)])
    host.through = pushingTogether(2)
    for (let round = 0; round < 4; round++) await Promise.all([a.sync(), b.sync()])
    expectOneRoot(a, b)
    for (const replica of [a, b]) expect((await replica.sync()).requests).toBe(1)
  })
})
