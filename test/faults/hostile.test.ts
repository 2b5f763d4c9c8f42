import type { CID } from 'multiformats/cid'
import { beforeAll, describe, expect, test } from 'vitest'
import { FileSystem, merge } from 'wnfs-sdk'
import { FaultyBlockstore } from 'wnfs-sdk/testing'
import { Forge, usesOf } from './forge.ts'
import { now, OpenStore, refusalOf } from './support.ts'

const original = new OpenStore()
let sound: CID
let key: string

beforeAll(async () => {
  const fs = await FileSystem.create({ blockstore: original, now })
  await fs.write('/public/d/both', 'sound')
  ;({ root: sound, key } = fs)
})

/** A root whose `/public/d` is the node that `make` gives, beside a sound file. */
function rootWith(make: (forge: Forge) => CID, forge = new Forge(original)) {
  const top = forge.directory({ d: make(forge), fine: forge.file(forge.text('fine')) })
  const root = forge.root(sound, { public: top })
  const blockstore = forge.store
  const open = (): Promise<FileSystem> => FileSystem.open({ blockstore, root, key, now })
  return { blockstore, root, open, uses: usesOf({ blockstore, root, sound, key, top: '/public' }) }
}

function nested(levels: number, start: CID, wrap: (inner: CID) => CID): CID {
  let node = start
  for (let level = 0; level < levels; level++) node = wrap(node)
  return node
}

describe('a hostile root', () => {
  test.each<[string, string, (forge: Forge) => CID]>([
    ['text', 'INVALID_DATA', (forge) => forge.text('hello')],
    ['a list', 'INVALID_DATA', (forge) => forge.cbor([1, 2])],
    ['a directory', 'INVALID_DATA', (forge) => forge.directory({})],
    ['no public section', 'INVALID_DATA', (forge) => forge.root(sound, { public: undefined })],
    ['text for a link', 'INVALID_DATA', (forge) => forge.root(sound, { forest: String(sound) })],
    ['a later version', 'UNSUPPORTED_VERSION', (forge) => forge.root(sound, { version: '3.0.0' })],
    ['a root for its public section', 'INVALID_DATA', (forge) => forge.root(sound, { public: sound })],
  ])('that is or has %s is %s, and a merge with it changes nothing', async (_, code, make) => {
    const forge = new Forge(original)
    const root = make(forge)
    const list = async (): Promise<unknown> =>
      (await FileSystem.open({ blockstore: forge.store, root })).ls('/public')
    expect(await refusalOf(list)).toMatchObject({ code, cid: expect.anything() })

    const fs = await FileSystem.open({ blockstore: forge.store, root: sound, key })
    expect((await refusalOf(() => fs.merge(root)))?.code).toBe(code)
    expect(String(fs.root)).toBe(String(sound))
  })

  test('with a file for its public section is not merged, and takes no write below it', async () => {
    const forge = new Forge(original)
    const root = forge.root(sound, { public: forge.file(forge.text('')) })
    const uses = usesOf({ blockstore: forge.store, root, sound, key, top: '/public' })
    expect(await refusalOf(uses.merge)).toMatchObject({ code: 'INVALID_DATA', path: '/public' })
    expect(await refusalOf(uses.write)).toMatchObject({ code: 'NOT_A_DIRECTORY' })
  })
})

describe('a hostile node', () => {
  const named = (name: string) => (forge: Forge) => forge.directory({ [name]: forge.file(forge.text('x')) })

  test.each<[string, string, (forge: Forge) => CID]>([
    ['raw bytes', 'INVALID_DATA', (forge) => forge.text('x')],
    ['an unknown type', 'INVALID_DATA', (forge) => forge.cbor({ 'wnfs/pub/pipe': {} })],
    ['a list of entries', 'INVALID_DATA', (forge) => forge.directory({}, { userland: [] })],
    ['a number for its metadata', 'INVALID_DATA', (forge) => forge.directory({}, { metadata: 7 })],
    [
      'heads that are not its parents',
      'INVALID_DATA',
      (forge) => forge.directory({}, { mergeHistory: [sound] }),
    ],
    ['version 0.2.0', 'UNSUPPORTED_VERSION', (forge) => forge.directory({}, { version: '0.2.0' })],
    ['version 1.1.0', 'UNSUPPORTED_VERSION', (forge) => forge.directory({}, { version: '1.1.0' })],
    ['the name ".."', 'INVALID_DATA', named('..')],
    ['the name "."', 'INVALID_DATA', named('.')],
    ['an empty name', 'INVALID_DATA', named('')],
    ['the name "a/b"', 'INVALID_DATA', named('a/b')],
    ['NUL and an escape in a name', 'INVALID_DATA', named('a\0\x1b[2J')],
    ['a name of 2,000 bytes', 'LIMIT_EXCEEDED', named('n'.repeat(2000))],
  ])('with %s is %s at its path, and its sibling reads', async (_, code, make) => {
    const { open, uses } = rootWith(make)
    const fs = await open()
    for (const use of [() => fs.ls('/public/d'), uses.search, uses.diff, uses.cp, uses.pretty, uses.merge]) {
      const refusal = await refusalOf(use)
      expect(refusal).toMatchObject({
        code,
        path: expect.stringContaining('/public/d'),
        cid: expect.anything(),
      })
      expect(refusal!.message).not.toMatch(/\p{Cc}/u)
    }
    expect(await fs.readText('/public/fine')).toBe('fine')
  })

  test.each(['__proto__', 'constructor', '\x1b[2J', 'a\nb', 'a\\..\\b', '*'])(
    'keeps the name %j as text',
    async (name) => {
      const { blockstore, root } = rootWith(named(name))
      const fs = await FileSystem.open({
        blockstore,
        root: (await merge(blockstore, [sound, root])).root,
        key,
      })
      await fs.cp('/public/d', '/private/d')
      expect(await fs.ls('/private/d')).toContainEqual({ name, type: 'file' })
      expect(await fs.readText(`/private/d/${name}`)).toBe('x')
    },
  )

  test.each(['search', 'conflicts', 'diff', 'cp', 'pretty'])(
    '5,000 levels deep is refused by %s',
    async (use) => {
      const { uses } = rootWith((forge) => nested(5000, forge.directory({}), (d) => forge.directory({ d })))
      expect((await refusalOf(uses[use]))?.code).toBe('LIMIT_EXCEEDED')
    },
  )

  test('5,000 levels deep on both sides is refused by a merge', async () => {
    const forge = new Forge(original)
    const roots = ['left', 'right'].map(
      (side) =>
        rootWith(() => nested(5000, forge.file(forge.text(side)), (d) => forge.directory({ d })), forge).root,
    )
    expect((await refusalOf(() => merge(forge.store, roots)))?.code).toBe('LIMIT_EXCEEDED')
  })
})

describe('a tree bomb', () => {
  /** `width` to the power of `levels` paths, in `levels` blocks. */
  const bomb = (leaf: string, width: number, levels: number) => (forge: Forge) =>
    nested(levels, forge.file(forge.text(leaf)), (inner) =>
      forge.directory(Object.fromEntries(Array.from({ length: width }, (_, i) => [`n${i}`, inner]))),
    )

  test.each(['search', 'conflicts', 'diff', 'cp', 'pretty'])('is refused by %s', async (use) => {
    expect((await refusalOf(rootWith(bomb('x', 100, 6)).uses[use]))?.code).toBe('LIMIT_EXCEEDED')
  })

  test('that is narrow and deep is refused too', async () => {
    expect((await refusalOf(rootWith(bomb('x', 2, 200)).uses.search))?.code).toBe('LIMIT_EXCEEDED')
  })

  test('against another is refused by a merge, which stores nothing', async () => {
    const forge = new Forge(original)
    const roots = ['left', 'right'].map((side) => rootWith(bomb(side, 100, 6), forge).root)
    const store = new FaultyBlockstore(forge.store)
    expect((await refusalOf(() => merge(store, roots)))?.code).toBe('LIMIT_EXCEEDED')
    expect(store.calls.put).toBe(0)
  })

  test('costs verify and writeCar no more than its blocks, and can be read in and removed', async () => {
    const { uses, open } = rootWith(bomb('x', 100, 6))
    expect(await uses.verify()).toMatchObject({ ok: true })
    expect(((await uses.writeCar()) as Uint8Array[]).length).toBeLessThan(100)
    const fs = await open()
    expect(await fs.readText('/public/d/n1/n2/n3/n4/n5/n6')).toBe('x')
    await fs.rm('/public/d')
    expect(await fs.search('/public/**')).toContain('/public/fine')
  })
})

describe('hostile file content', () => {
  /** `fanOut` to the power of `levels` copies of the leaf. */
  const tower = (leaf: string, fanOut: number, levels: number) => (forge: Forge) => {
    let size = leaf.length
    const grow = (part: CID): CID => forge.repeated(part, (size *= fanOut) / fanOut, fanOut)
    return forge.file(nested(levels, forge.text(leaf), grow))
  }

  test.each<[string, string, (forge: Forge) => CID]>([
    ['a petabyte in five blocks', 'LIMIT_EXCEEDED', tower('x'.repeat(1000), 1000, 4)],
    ['a billion leaves of one byte', 'LIMIT_EXCEEDED', tower('x', 1000, 3)],
    ['a chain of 1,000 nodes', 'LIMIT_EXCEEDED', tower('x', 1, 1000)],
    [
      'parts that are larger than declared',
      'INVALID_DATA',
      (forge) => forge.file(forge.repeated(forge.text('long'), 1, 5)),
    ],
    [
      'parts that are smaller than declared',
      'INVALID_DATA',
      (forge) => forge.file(forge.repeated(forge.text('x'), 9, 5)),
    ],
    ['a false size', 'INVALID_DATA', (forge) => forge.file(forge.text('long'), { size: 2 })],
    ['a false size of nothing', 'INVALID_DATA', (forge) => forge.file(forge.text('long'), { size: 0 })],
    ['a directory node', 'INVALID_DATA', (forge) => forge.file(forge.directory({}))],
  ])('of %s is %s', async (_, code, make) => {
    const { open, uses } = rootWith(make)
    const fs = await open()
    for (const use of [
      () => fs.read('/public/d'),
      () => new Response(fs.readStream('/public/d')).arrayBuffer(),
      uses.cp,
    ]) {
      expect(await refusalOf(use)).toMatchObject({ code, path: '/public/d' })
    }
  })

  test('of a billion empty leaves reads as empty', async () => {
    const fs = await rootWith(tower('', 1000, 3)).open()
    expect(await fs.readText('/public/d')).toBe('')
  })

  test('of a billion leaves is not expanded for the pretty tree, or to compare it in a merge', async () => {
    const forge = new Forge(original)
    const [first, second] = [tower('x', 600, 3), tower('xx', 1, 0)].map((make) => rootWith(make, forge))
    await first.uses.pretty()
    const { conflicts } = await merge(forge.store, [first.root, second.root])
    expect(conflicts.map(({ path }) => path)).toEqual(['/public/d'])
  })
})
