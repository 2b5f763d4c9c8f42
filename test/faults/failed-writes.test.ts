import type { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { FileSystem, type Head, merge, verify } from 'wnfs-sdk'
import { type Fault, FaultyBlockstore } from 'wnfs-sdk/testing'
import { contentsOf, headAt, now, OpenStore, refusalOf, SECTIONS } from './support.ts'

interface Scene {
  store: OpenStore
  key: string
  local: CID
  remote: CID
}

const TWO_BLOCKS = 'x'.repeat(300_000)

const CHANGES: Record<string, (fs: FileSystem, top: string, remote: CID) => Promise<unknown>> = {
  'a write': (fs, top) => fs.write(`${top}/docs/large`, TWO_BLOCKS),
  'a move': (fs, top) => fs.mv(`${top}/docs`, `${top}/moved`),
  'a transaction': (fs, top) =>
    fs.transaction(async (tx) => {
      await tx.write(`${top}/docs/new`, 'new')
      await tx.rm(`${top}/docs/kept`)
      await tx.mv(`${top}/both`, top === '/public' ? '/private/both' : '/public/both')
    }),
  'a merge': (fs, _, remote) => fs.merge(remote),
  'a merge with a resolver': (fs, _, remote) => fs.merge(remote, { resolve: () => ({ content: 'settled' }) }),
}

async function setScene(top: string): Promise<Scene> {
  const store = new OpenStore()
  const fs = await FileSystem.create({ blockstore: store, now, pretty: true })
  await fs.write(`${top}/docs/kept`, 'kept')
  const other = await FileSystem.open({ blockstore: store, root: fs.root, key: fs.key, now })
  await fs.write(`${top}/both`, 'ours')
  await other.write(`${top}/both`, 'theirs')
  return { store, key: fs.key, local: fs.root, remote: other.root }
}

async function enter({ store, key, local }: Scene, head = headAt(local)) {
  const inner = new OpenStore(store)
  const faulty = new FaultyBlockstore(inner)
  const fs = await FileSystem.open({ blockstore: faulty, head, key, now })
  /** What a new process finds. */
  const reopened = async (): Promise<Record<string, string>> => {
    const again = await FileSystem.open({ blockstore: inner, head, key, now })
    expect((await verify(inner, again.root)).problems).toEqual([])
    return contentsOf(again)
  }
  return { fs, faulty, head, reopened }
}

describe.each(SECTIONS)('a store that fails under %s', (top) => {
  test.each(Object.keys(CHANGES))(
    'at each write of %s leaves the old state, and a retry gives the new',
    async (name) => {
      const scene = await setScene(top)
      const change = (fs: FileSystem): Promise<unknown> => CHANGES[name](fs, top, scene.remote)
      const clean = await enter(scene)
      const before = await contentsOf(clean.fs)
      await change(clean.fs)
      const after = await clean.reopened()
      expect(after).not.toEqual(before)

      // Private changes differ a little in their number of blocks, so this goes on until no write is left to fail.
      for (let writes = 0; ; writes++) {
        const { fs, faulty, head, reopened } = await enter(scene)
        faulty.cue({ on: 'put', effect: 'fail', after: writes, times: 1 })
        const refusal = await refusalOf(() => change(fs))
        if (faulty.calls.put <= writes) {
          expect([refusal, writes > 1]).toEqual([undefined, true])
          break
        }
        expect(refusal?.code).toBe('STORE_FAILED')
        expect([fs.root, await head.get()].map(String)).toEqual([scene.local, scene.local].map(String))
        expect(await contentsOf(fs)).toEqual(before)
        expect(await reopened()).toEqual(before)
        await change(fs)
        expect(await reopened()).toEqual(after)
      }
    },
  )

  test('at each write of a keyless merge changes no later merge', async () => {
    const { store, local, remote } = await setScene(top)
    const clean = new FaultyBlockstore(new OpenStore(store))
    const { root } = await merge(clean, [local, remote])
    expect(clean.calls.put).toBeGreaterThan(1)
    for (let after = 0; after < clean.calls.put; after++) {
      const faulty = new FaultyBlockstore(new OpenStore(store))
      faulty.cue({ on: 'put', effect: 'fail', after, times: 1 })
      await expect(merge(faulty, [local, remote])).rejects.toMatchObject({ code: 'STORE_FAILED' })
      expect(String((await merge(faulty, [local, remote])).root)).toBe(String(root))
      expect((await verify(faulty, root)).problems).toEqual([])
    }
  })

  test('at each read of a merge gives an error, and never another result', async () => {
    const scene = await setScene(top)
    const { root } = await merge(new OpenStore(scene.store), [scene.local, scene.remote])
    for (let after = 0; ; after++) {
      const { fs, faulty } = await enter(scene)
      const start = faulty.calls.get
      faulty.cue({ on: 'get', effect: 'fail', after, times: 1 })
      const refusal = await refusalOf(() => fs.merge(scene.remote))
      if (faulty.calls.get - start <= after) {
        expect(after).toBeGreaterThan(1)
        break
      }
      expect(refusal?.code).toBe('STORE_FAILED')
      await fs.merge(scene.remote)
      expect(String(fs.root)).toBe(String(root))
      expect((await contentsOf(fs))[`${top}/both`]).toBe('ours in conflict with theirs')
    }
  })

  test('fails only the call that it strikes, of several that overlap', async () => {
    const { fs, faulty, reopened } = await enter(await setScene(top))
    const first = fs.write(`${top}/one`, 'one')
    const second = fs.transaction(async (tx) => {
      faulty.cue({ on: 'put', effect: 'fail', after: 1, times: 1 })
      await tx.write(`${top}/two`, 'two')
    })
    const outcomes = await Promise.allSettled([first, second, fs.write(`${top}/three`, 'three')])
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled'])
    const contents = await reopened()
    expect(['one', 'two', 'three'].map((name) => contents[`${top}/${name}`])).toEqual([
      'one',
      undefined,
      'three',
    ])
  })

  test('while a transaction spills content cannot leave a hole, even if the caller goes on', async () => {
    const { fs, faulty, reopened } = await enter(await setScene(top))
    const large = Uint8Array.from({ length: 10 * 2 ** 20 }, (_, i) => i >> 16)
    const refusal = await refusalOf(() =>
      fs.transaction(async (tx) => {
        await tx.write(`${top}/before`, TWO_BLOCKS)
        faulty.cue({ on: 'put', effect: 'fail', times: 1 })
        await expect(tx.write(`${top}/large`, large)).rejects.toMatchObject({ code: 'STORE_FAILED' })
        await tx.write(`${top}/after`, 'after')
      }),
    )
    const contents = await reopened()
    const found = ['before', 'large', 'after'].map((name) => contents[`${top}/${name}`])
    expect(found).toEqual(refusal ? [undefined, undefined, undefined] : ['300000 bytes', undefined, 'after'])
  })

  test.each<[string, Fault['error']]>([
    ['ENOSPC', Object.assign(new Error('no space left on device'), { code: 'ENOSPC' })],
    ['EDQUOT', Object.assign(new Error('disk quota exceeded'), { code: 'EDQUOT' })],
    ['QuotaExceededError', new DOMException('The quota has been exceeded', 'QuotaExceededError')],
  ])('with %s is STORE_FULL', async (_, error) => {
    const { fs, faulty, reopened } = await enter(await setScene(top))
    faulty.cue({ on: 'put', effect: 'fail', after: 1, error })
    await expect(fs.write(`${top}/both`, 'more')).rejects.toMatchObject({ code: 'STORE_FULL', cause: error })
    expect((await reopened())[`${top}/both`]).toBe('ours')
  })

  test.each([false, true])(
    'as the head moves (moved: %s) is wholly old or new, and writes go on',
    async (moves) => {
      const scene = await setScene(top)
      const real = headAt(scene.local)
      let failures = 1
      const head: Head = {
        get: () => real.get(),
        async swap(...swap) {
          if (failures-- <= 0) return real.swap(...swap)
          if (moves) await real.swap(...swap)
          throw new Error('connection lost')
        },
      }
      const { fs, reopened } = await enter(scene, head)
      await expect(fs.write(`${top}/both`, 'more')).rejects.toMatchObject({ code: 'STORE_FAILED' })
      await fs.write(`${top}/later`, 'later')
      expect(await reopened()).toMatchObject({
        [`${top}/both`]: moves ? 'more' : 'ours',
        [`${top}/later`]: 'later',
      })
    },
  )
})
