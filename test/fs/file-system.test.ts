import { describe, expect, test } from 'vitest'
import { FileSystem, MemoryBlockstore } from 'wnfs-sdk'
import {
  collect,
  CountingStore,
  create,
  filesOf,
  fork,
  pattern,
  SECTIONS,
  writeAll,
} from '../support/replicas.ts'

const same = (a: Uint8Array, b: Uint8Array) => Buffer.compare(a, b) === 0

describe.each(SECTIONS)('%s', (top) => {
  test('writes make parents and survive reopening', async () => {
    const fs = await create()
    await fs.write(`${top}/a/b/c.txt`, 'hello')
    await fs.mkdir(`${top}/a/empty`)
    await fs.symlink('b/c.txt', `${top}/a/link`)
    const again = await fork(fs)
    expect(await again.readText(`${top}/a/b/c.txt`)).toBe('hello')
    expect(await again.ls(`${top}/a`)).toEqual([
      { name: 'b', type: 'directory' },
      { name: 'empty', type: 'directory' },
      { name: 'link', type: 'symlink' },
    ])
    expect(await again.stat(`${top}/a/link`)).toMatchObject({ type: 'symlink', target: 'b/c.txt', size: 7 })
    await again.write(`${top}/a/link`, 'plain')
    expect((await again.stat(`${top}/a/link`)).type).toBe('file')
  })

  test.each([0, 1, 8192, 8193, 262_104, 262_144, 262_145, 600_000])(
    '%i bytes read back whole and by range',
    async (size) => {
      const bytes = pattern(size)
      const fs = await create()
      await fs.write(`${top}/whole`, bytes)
      await fs.write(`${top}/blob`, new Blob([bytes]))
      const again = await fork(fs)
      for (const path of [`${top}/whole`, `${top}/blob`]) {
        expect((await again.stat(path)).size).toBe(size)
        expect(same(await again.read(path), bytes)).toBe(true)
        for (const [offset, length] of [
          [0, 0],
          [1, 5],
          [262_100, 100],
          [size, 1],
          [size + 9, 1],
          [5, 1e9],
        ]) {
          const expected = bytes.subarray(offset, offset + length)
          expect(same(await again.read(path, { offset, length }), expected)).toBe(true)
          expect(
            same(Buffer.concat(await collect(again.readStream(path, { offset, length }))), expected),
          ).toBe(true)
        }
      }
    },
  )

  test('a ranged read loads only the blocks that it needs', async () => {
    const fs = await create()
    await fs.write(`${top}/big`, pattern(3_000_000))
    const store = new CountingStore(fs.blockstore)
    const again = await FileSystem.open({ blockstore: store, root: fs.root, key: fs.key })
    await again.stat(`${top}/big`)
    store.reads = []
    await again.read(`${top}/big`, { offset: 1_500_000, length: 10 })
    expect(store.reads.filter(({ code }) => code === 0x55)).toHaveLength(1)
  })

  test("callers' buffers and stored bytes are kept apart", async () => {
    const fs = await create()
    const bytes = Buffer.from('first')
    const writing = fs.write(`${top}/a`, bytes)
    bytes.fill(0)
    await writing
    ;(await fs.read(`${top}/a`)).fill(0)
    for await (const chunk of fs.readStream(`${top}/a`)) chunk.fill(0)
    expect(await fs.readText(`${top}/a`)).toBe('first')
  })

  test('a stream may reuse its buffer, split a character and read the file system', async () => {
    const fs = await create()
    await fs.write(`${top}/source`, 'from inside ')
    async function* chunks() {
      yield await fs.read(`${top}/source`)
      const buffer = Buffer.from('a')
      yield buffer
      yield buffer.fill('b')
      yield* ['\ud83e', '\udeba']
    }
    await fs.write(`${top}/target`, chunks())
    expect(await fs.readText(`${top}/target`)).toBe('from inside ab🪺')
  })

  test('an aborted write of a stalled stream frees the queue and changes nothing', async () => {
    const fs = await create()
    const { root } = fs
    const controller = new AbortController()
    const stalled = new ReadableStream({ pull: () => controller.abort() }, { highWaterMark: 0 })
    await expect(fs.write(`${top}/a`, stalled, { signal: controller.signal })).rejects.toMatchObject({
      code: 'ABORTED',
    })
    expect(fs.root).toEqual(root)
    await fs.write(`${top}/b`, 'b')
    expect(await filesOf(fs, top)).toEqual({ b: 'b' })
  })

  test('any name is an ordinary name', async () => {
    const names = [
      '__proto__',
      'constructor',
      ' lead',
      'trail ',
      '\ufeffbom',
      'a\\b',
      'e\u0301',
      '\u00e9',
      '\uff5e',
      '🪺',
      'bytes',
      '\x1b[2J',
    ]
    const fs = await create()
    await writeAll(fs, top, Object.fromEntries(names.map((name) => [name, `is ${name}`])))
    const again = await fork(fs)
    const byBytes = names.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
    expect((await again.ls(top)).map(({ name }) => name)).toEqual(byBytes)
    for (const name of names) expect(await again.readText(`${top}/${name}`)).toBe(`is ${name}`)
  })

  test('errors carry a code and the path, and change nothing', async () => {
    const fs = await create()
    await writeAll(fs, top, { 'dir/file': 'x', other: 'y' })
    const { root } = fs
    const cases: [() => Promise<unknown>, string, string][] = [
      [() => fs.read(`${top}/nope`), 'NOT_FOUND', `${top}/nope`],
      [() => fs.rm(`${top}/nope`), 'NOT_FOUND', `${top}/nope`],
      [() => fs.read(`${top}/dir`), 'NOT_A_FILE', `${top}/dir`],
      [() => fs.write(`${top}/dir`, ''), 'NOT_A_FILE', `${top}/dir`],
      [() => fs.write(`${top}/other/x`, ''), 'NOT_A_DIRECTORY', `${top}/other/x`],
      [() => fs.ls(`${top}/other`), 'NOT_A_DIRECTORY', `${top}/other`],
      [() => fs.mkdir(`${top}/other`), 'ALREADY_EXISTS', `${top}/other`],
      [() => fs.mv(`${top}/dir`, `${top}/other`), 'ALREADY_EXISTS', `${top}/other`],
      [() => fs.mv(`${top}/dir`, `${top}/dir/in`), 'INVALID_PATH', `${top}/dir`],
      [() => fs.rm(top), 'INVALID_PATH', top],
      [() => fs.write(`${top}/../x`, ''), 'INVALID_PATH', `${top}/../x`],
      [() => fs.write('/elsewhere/x', ''), 'INVALID_PATH', '/elsewhere/x'],
      [() => fs.write(`${top}/${'n'.repeat(1025)}`, ''), 'LIMIT_EXCEEDED', `${top}/${'n'.repeat(1025)}`],
      [() => fs.write(top + '/d'.repeat(513), ''), 'LIMIT_EXCEEDED', top + '/d'.repeat(513)],
      [() => fs.write(`${top}/x`, 7 as never), 'INVALID_ARGUMENT', `${top}/x`],
      [() => fs.read(`${top}/other`, { offset: -1 }), 'INVALID_ARGUMENT', `${top}/other`],
      [
        () => fs.setMetadata(`${top}/other`, { when: new Date() as never }),
        'INVALID_ARGUMENT',
        `${top}/other`,
      ],
    ]
    for (const [call, code, path] of cases)
      await expect(call()).rejects.toMatchObject({ name: 'WnfsError', code, path })
    expect(fs.root).toEqual(root)
  })

  test('a write that changes nothing makes no version', async () => {
    const fs = await create()
    await writeAll(fs, top, { 'dir/small': 'x' })
    await fs.write(`${top}/big`, pattern(300_000))
    const { root } = fs
    await fs.write(`${top}/dir/small`, 'x')
    await fs.write(`${top}/big`, new Blob([pattern(300_000)]))
    await fs.mkdir(`${top}/dir`)
    await fs.setMetadata(`${top}/dir`, { absent: undefined })
    await fs.mv(`${top}/dir`, `${top}/dir`)
    await fs.transaction(async (tx) => {
      await tx.write(`${top}/dir/small`, 'y')
      await tx.write(`${top}/dir/small`, 'x')
      await tx.write(`${top}/dir/temporary`, 'x')
      await tx.rm(`${top}/dir/temporary`)
    })
    expect(fs.root).toEqual(root)
  })

  test('moves, copies and deletes of directories are one version each', async () => {
    const fs = await create()
    await writeAll(fs, top, { 'a/x': '1', 'a/sub/y': '2' })
    await fs.cp(`${top}/a`, `${top}/a/copy`)
    await fs.mv(`${top}/a`, `${top}/new/b`)
    await fs.write(`${top}/new/b/copy/x`, 'edited')
    await fs.rm(`${top}/new/b/sub`)
    expect(await filesOf(await fork(fs), top)).toEqual({
      'new/b/x': '1',
      'new/b/copy/x': 'edited',
      'new/b/copy/sub/y': '2',
    })
    expect(await collect(fs.history(top))).toHaveLength(6)
    await fs.mv(`${top}/new/b/copy`, `${top}/new`, { overwrite: true })
    expect(await filesOf(await fork(fs), top)).toEqual({ 'new/x': 'edited', 'new/sub/y': '2' })
  })

  test('a copy shares its content', async () => {
    const blockstore = new CountingStore()
    const fs = await create({ blockstore })
    await fs.write(`${top}/big`, pattern(1_000_000))
    blockstore.written.clear()
    await fs.cp(`${top}/big`, `${top}/copy`)
    expect(Math.max(...[...blockstore.written.values()].map(({ bytes }) => bytes.length))).toBeLessThan(
      20_000,
    )
    expect(same(await (await fork(fs)).read(`${top}/copy`), pattern(1_000_000))).toBe(true)
  })

  test('metadata is patched key by key and survives edits', async () => {
    const fs = await create()
    const odd = JSON.parse('{"__proto__": {"": [1.5, null]}}')
    await fs.write(`${top}/a`, '1', { metadata: { executable: true, gone: 1, link: fs.root, ...odd } })
    const before = (await fs.stat(`${top}/a`)).metadata
    await fs.setMetadata(`${top}/a`, { gone: undefined })
    await fs.write(`${top}/a`, '2')
    const { metadata } = await (await fork(fs)).stat(`${top}/a`)
    expect(Object.keys(metadata).sort()).toEqual(['__proto__', 'created', 'executable', 'link', 'modified'])
    expect(JSON.stringify(metadata.__proto__)).toBe('{"":[1.5,null]}')
    expect(metadata.link).toEqual(before.link)
    expect(metadata.created).toBe(before.created)
    expect(metadata.modified).toBeGreaterThan(before.modified as number)
  })

  test('overlapping calls apply in call order, and one failure does not stop the rest', async () => {
    const fs = await create()
    const results = await Promise.allSettled([
      ...Array.from({ length: 20 }, (_, i) => fs.write(`${top}/${i}`, `${i}`)),
      fs.rm(`${top}/missing`),
      fs.mv(`${top}/0`, `${top}/moved`),
      fs.readText(`${top}/moved`),
      fs.write(`${top}/moved`, 'later'),
    ])
    expect(results.filter(({ status }) => status === 'rejected')).toHaveLength(1)
    expect(results[22]).toEqual({ status: 'fulfilled', value: '0' })
    expect(await fs.ls(top)).toHaveLength(20)
    expect(await fs.readText(`${top}/moved`)).toBe('later')
  })

  test('a transaction sees its own writes, hides them until it ends, and is all or nothing', async () => {
    const fs = await create()
    const { root } = fs
    const failing = fs.transaction(async (tx) => {
      await tx.write(`${top}/a`, 'a')
      expect(await tx.readText(`${top}/a`)).toBe('a')
      expect(await fs.exists(`${top}/a`)).toBe(false)
      throw new Error('changed my mind')
    })
    await expect(failing).rejects.toThrow('changed my mind')
    const unawaited = fs.transaction((tx) => {
      void tx.write(`${top}/a`, 'a')
      tx.rm(`${top}/missing`).catch(() => {})
    })
    await expect(unawaited).rejects.toMatchObject({ code: 'NOT_FOUND' })
    expect(fs.root).toEqual(root)

    const leaked = await fs.transaction(async (tx) => {
      await Promise.all([
        tx.write(`${top}/d/a`, pattern(300_000)),
        tx.cp(`${top}/d`, `${top}/e`),
        tx.write(`${top}/d/a`, 'new'),
      ])
      await tx.rm(`${top}/missing`).catch(() => {})
      await tx.mv(`${top}/e`, `${top}/f`)
      return tx
    })
    await expect(leaked.write(`${top}/late`, '')).rejects.toMatchObject({ code: 'CLOSED' })
    const again = await fork(fs)
    expect(await again.readText(`${top}/d/a`)).toBe('new')
    expect(same(await again.read(`${top}/f/a`), pattern(300_000))).toBe(true)
    expect(await collect(fs.history(top))).toHaveLength(2)
  })

  test('change events name the paths', async () => {
    const fs = await create()
    const other = await fork(fs)
    const events: unknown[] = []
    const stop = fs.on('change', ({ paths, source }) => events.push([source, ...paths]))
    await fs.write(`${top}/a`, 'a')
    await fs.write(`${top}/a`, 'a')
    await fs.mv(`${top}/a`, `${top}/b`)
    await other.write(`${top}/c`, 'c')
    await fs.merge(other.root)
    stop()
    await fs.rm(`${top}/b`)
    expect(events).toEqual([
      ['local', `${top}/a`],
      ['local', `${top}/a`, `${top}/b`],
      ['merge', `${top}/c`],
    ])
  })
})

test('a tree moves between the sections and back', async () => {
  const fs = await create()
  await fs.write('/public/d/big', pattern(600_000), { metadata: { executable: true } })
  await fs.symlink('big', '/public/d/link')
  await fs.mkdir('/public/d/empty')
  const before = await fs.stat('/public/d/big')
  await fs.mv('/public/d', '/private/d')
  expect(await fs.ls('/public')).toEqual([])
  const again = await fork(fs)
  await again.mv('/private/d', '/public/back')
  expect(await again.stat('/public/back/big')).toEqual(before)
  expect((await again.ls('/public/back')).map(({ type }) => type)).toEqual(['file', 'directory', 'symlink'])
})

test('text is read as people save it', async () => {
  const fs = await create()
  await fs.write('/public/bom', '\ufeffé')
  await fs.write('/public/utf16', Buffer.from('\ufeffé', 'utf16le'))
  expect([await fs.readText('/public/bom'), await fs.readText('public//./utf16/')]).toEqual(['é', 'é'])
})

test('a directory of 100,000 entries works', async () => {
  const fs = await create()
  await fs.transaction(async (tx) => {
    await tx.write('/public/wide/0', 'x')
    for (let i = 1; i < 100_000; i++) await tx.cp('/public/wide/0', `/public/wide/${i}`)
  })
  const again = await fork(fs)
  await again.write('/public/wide/50000', 'y')
  expect(await again.ls('/public/wide')).toHaveLength(100_000)
  expect(await again.readText('/public/wide/50000')).toBe('y')
})

test('opening never creates, and takes a root as people paste it', async () => {
  const fs = await create()
  const { blockstore, root } = fs
  await expect(FileSystem.open({ blockstore: new MemoryBlockstore(), root })).rejects.toMatchObject({
    code: 'MISSING_BLOCK',
    cid: root,
  })
  await expect(FileSystem.open({ blockstore, root: 'nonsense' })).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
  })
  await expect(FileSystem.open({ blockstore, root: (await fs.stat('/public')).cid })).rejects.toMatchObject({
    code: 'INVALID_DATA',
  })
  await expect(FileSystem.create({ blockstore, root } as never)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
  })
  await expect(fs.merge(root, { resolve: 'ours' as never })).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
  })
  expect((await fs.merge(JSON.parse(JSON.stringify(root)))).root).toEqual(root)
  for (const text of [
    `\ufeff ${root.toString()}\r\n`,
    root.toString().toUpperCase(),
    `f${Buffer.from(root.bytes).toString('hex')}`,
  ]) {
    expect((await FileSystem.open({ blockstore, root: text })).root.equals(root)).toBe(true)
  }
})
