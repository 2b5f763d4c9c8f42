import { FileSystem } from 'wnfs-sdk'
import { expect, test } from 'vitest'
import { toLink } from '../../../src/blocks/link.ts'
import { difference } from '../../../src/sync/protocol/difference.ts'
import { storageOver } from '../../../src/sync/protocol/block-batches.ts'
import { seededRandom } from '../../../src/testing/sync-transport.ts'
import { blocksOf } from '../helpers.ts'

// A head is accepted on the strength of this, so it may say too much but never too little.
test.each([1, 2, 3])('the difference holds every block that the bases lack: seed %i', async (seed) => {
  const random = seededRandom(seed)
  const pick = <T>(items: readonly T[]): T => items[Math.floor(random() * items.length)]
  const first = await FileSystem.create({ pretty: true, deletes: seed % 2 ? 'apply' : 'resurrect' })
  const { blockstore, key } = first
  const roots = [first.root]
  for (let step = 0; step < 40; step++) {
    const fs = await FileSystem.open({ blockstore, key, root: pick(roots.slice(-4)) })
    const present = await fs.search('/public/*/**')
    const fresh = `/public/${pick(['a', 'a/b', 'c'])}/${step}`
    const changes: (() => Promise<unknown>)[] = [
      () => fs.write(fresh, `${step % 5}`),
      () => fs.write(`/private/${step % 3}`, `${step}`),
      () => fs.merge(pick(roots)),
    ]
    const path = pick(present.filter((each) => each.split('/').length > 3 && !fresh.startsWith(`${each}/`)))
    if (path)
      changes.push(
        () => fs.mv(path, fresh),
        () => fs.cp(path, fresh),
        () => fs.rm(path),
      )
    await pick(changes)()
    roots.push(fs.root)
  }

  const reach = new Map<unknown, Set<string>>()
  for (const root of roots)
    reach.set(root, new Set((await blocksOf({ blockstore, root })).map(({ link }) => link)))
  let [needed, listed] = [0, 0]
  for (let round = 0; round < 30; round++) {
    const [heads, bases] = [0, 1].map(() => [pick(roots), pick(roots)].slice(pick([0, 1])))
    const under = new Set(heads.flatMap((head) => [...reach.get(head)!]))
    const lacking = [...under].filter((link) => !bases.some((base) => reach.get(base)!.has(link)))
    const found = await difference(storageOver(blockstore), heads.map(toLink), bases.map(toLink))
    const links = new Set<string>(found.map(({ link }) => link))
    expect(lacking.filter((link) => !links.has(link))).toEqual([])
    expect([...links].filter((link) => !under.has(link))).toEqual([])
    needed += lacking.length
    listed += links.size
  }
  expect(listed).toBeLessThan(needed * 1.5)
})
