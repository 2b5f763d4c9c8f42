import type { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { type Blockstore, FileSystem } from 'wnfs-sdk'
import { FaultyBlockstore } from 'wnfs-sdk/testing'
import { contentsOf, now, OpenStore, refusalOf, SECTIONS } from './support.ts'

const FILES = {
  'a/small': 'small',
  'a/large': `${'x'.repeat(300_000)}y`,
  'b/other': 'other',
}

const DAMAGES = [
  { damage: 'missing', code: 'MISSING_BLOCK' },
  { damage: 'corrupt', code: 'CORRUPT_BLOCK' },
] as const

function damaged(store: OpenStore, cid: CID, damage: 'missing' | 'corrupt'): Blockstore {
  const faulty = new FaultyBlockstore(store)
  faulty.cue({ on: 'get', effect: damage === 'missing' ? 'drop' : 'corrupt', cid })
  if (damage === 'missing') faulty.cue({ on: 'has', effect: 'drop', cid })
  return faulty
}

describe.each(SECTIONS)('under %s', (top) => {
  test.each(DAMAGES)(
    'any one $damage block is named with its path, and hides no other file',
    async ({ damage, code }) => {
      const store = new OpenStore()
      const fs = await FileSystem.create({ blockstore: store, now })
      await fs.transaction(async (tx) => {
        for (const [name, text] of Object.entries(FILES)) await tx.write(`${top}/${name}`, text)
      })

      const losses = new Set<string>()
      for (const { cid } of store.blocks.values()) {
        const open = (): Promise<FileSystem> =>
          FileSystem.open({ blockstore: damaged(store, cid, damage), root: fs.root, key: fs.key })
        const unopened = await refusalOf(open)
        if (unopened) {
          expect([unopened.code, String(unopened.cid)]).toEqual([code, String(cid)])
          continue
        }
        const reader = await open()
        const lost: string[] = []
        for (const [name, text] of Object.entries(FILES)) {
          const path = `${top}/${name}`
          const refusal = await refusalOf(async () =>
            expect((await reader.readText(path)) === text).toBe(true),
          )
          // Damage must never look like absence.
          await refusalOf(async () => expect(await reader.exists(path)).toBe(true))
          if (!refusal) continue
          lost.push(name)
          expect([refusal.code, String(refusal.cid)]).toEqual([code, String(cid)])
          expect(path).toContain(refusal.path)
          expect(refusal.message).toContain(refusal.path)
          expect(refusal.message).toContain(String(cid))
        }
        losses.add(lost.join(' '))
      }
      // Each file has a block of its own, whose loss costs that file alone.
      expect([...losses]).toEqual(expect.arrayContaining(Object.keys(FILES)))
    },
  )

  test.each(DAMAGES)(
    'any one $damage block makes a merge fail or changes nothing in it',
    async ({ damage, code }) => {
      const store = new OpenStore()
      const fs = await FileSystem.create({ blockstore: store, now, deletes: 'apply' })
      await fs.write(`${top}/a/old`, 'old')
      const other = await FileSystem.open({ blockstore: store, root: fs.root, key: fs.key, now })
      await fs.rm(`${top}/a/old`)
      await fs.write(`${top}/a/both`, 'ours')
      await other.write(`${top}/a/both`, 'theirs')

      let refusals = 0
      for (const { cid } of store.blocks.values()) {
        const refusal = await refusalOf(async () => {
          const blockstore = damaged(new OpenStore(store), cid, damage)
          const merging = await FileSystem.open({ blockstore, root: fs.root, key: fs.key, now })
          await merging.merge(other.root)
          await merging.mkdir(`${top}/recorded`)
          expect(await contentsOf(merging)).toEqual({
            [`${top}/a`]: '(directory)',
            [`${top}/a/both`]: 'ours in conflict with theirs',
            [`${top}/recorded`]: '(directory)',
          })
        })
        if (!refusal) continue
        refusals++
        expect([refusal.code, String(refusal.cid)]).toEqual([code, String(cid)])
      }
      expect(refusals).toBeGreaterThan(5)
    },
  )

  test('a read that failed once works when the block is back', async () => {
    const blockstore = new FaultyBlockstore()
    const fs = await FileSystem.create({ blockstore, now })
    const path = `${top}/a/small`
    await fs.write(path, 'small')
    for (let after = 0; ; after++) {
      const reader = await FileSystem.open({ blockstore, root: fs.root, key: fs.key })
      blockstore.cue({ on: 'get', effect: 'fail', after })
      const refusal = await refusalOf(() => reader.readText(path))
      blockstore.clear()
      expect(await reader.readText(path)).toBe('small')
      if (refusal) expect(refusal.code).toBe('STORE_FAILED')
      else return expect(after).toBeGreaterThan(0)
    }
  })
})
