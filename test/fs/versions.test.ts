import { describe, expect, test } from 'vitest'
import type { FileSystem } from 'wnfs-sdk'
import {
  collect,
  create,
  diverge,
  filesOf,
  fork,
  pattern,
  SECTIONS,
  textsOf,
  writeAll,
} from '../support/replicas.ts'

describe.each(SECTIONS)('%s', (top) => {
  test("a path's history follows it through a move, and each version can be read", async () => {
    const writer = await create()
    for (const text of ['one', 'two']) await writer.write(`${top}/d/f`, text)
    await writer.mv(`${top}/d`, `${top}/e`)
    await writer.write(`${top}/e/f`, 'three')
    const fs = await fork(writer)
    const texts = []
    for await (const { cid } of fs.history(`${top}/e/f`))
      texts.push(await (await fs.at(cid, `${top}/e/f`)).readText(`${top}/e/f`))
    expect([...new Set(texts)]).toEqual(['three', 'two', 'one'])

    const versions = await collect(fs.history(top))
    expect(await Promise.all(versions.map((version) => collect(version.changes())))).toEqual([
      [{ type: 'modified', path: `${top}/e/f` }],
      [{ type: 'moved', path: `${top}/e`, from: `${top}/d` }],
      [{ type: 'modified', path: `${top}/d/f` }],
      [
        { type: 'added', path: `${top}/d` },
        { type: 'added', path: `${top}/d/f` },
      ],
      [],
    ])
    expect(await filesOf(await fs.at(versions[3].cid), top)).toEqual({ 'd/f': 'one' })
  })

  test('the linearised history has every branch, each version before its parents', async () => {
    const a = await create()
    const b = await fork(a)
    for (let i = 0; i < 3; i++) await Promise.all([a.write(`${top}/a`, `${i}`), b.write(`${top}/b`, `${i}`)])
    await a.merge(b.root)
    await a.write(`${top}/after`, '')
    const all = await collect(a.history(top, { all: true }))
    const position = (cid: unknown) => all.findIndex((version) => version.cid.equals(cid))
    for (const [i, { parents }] of all.entries())
      for (const parent of parents) expect(position(parent)).toBeGreaterThan(i)
    expect(all.filter(({ merge }) => merge)).toHaveLength(1)
    expect(all.length - (await collect(a.history(top))).length).toBe(3)
  })

  test('restore takes a root, a version of the path or one of a directory above, also after a delete', async () => {
    const fs = await create()
    await writeAll(fs, top, { 'd/f': 'first', 'd/g': 'first' })
    await fs.write(`${top}/d/big`, pattern(300_000))
    const versions = [
      fs.root,
      ...(await Promise.all(['', '/d', '/d/f'].map(async (path) => (await fs.stat(top + path)).cid!))),
    ]
    await writeAll(fs, top, { 'd/f': 'second', 'd/new': 'second' })
    const deleted = await fork(fs)
    await deleted.rm(`${top}/d`)
    expect(await collect(deleted.history(`${top}/d/f`))).toHaveLength(2)
    for (const version of versions) {
      for (const replica of [await fork(fs), await fork(deleted)]) {
        await replica.restore(`${top}/d/f`, version)
        expect(await (await fork(replica)).readText(`${top}/d/f`)).toBe('first')
      }
    }
    for (const replica of [await fork(fs), deleted]) {
      await replica.restore(top, versions[0])
      const again = await fork(replica)
      expect((await again.ls(`${top}/d`)).map(({ name }) => name)).toEqual(['big', 'f', 'g'])
      expect((await again.read(`${top}/d/big`)).length).toBe(300_000)
    }
    await expect(fs.restore(`${top}/d/new`, versions[1])).rejects.toMatchObject({ code: 'NOT_FOUND' })
    await expect(collect(fs.history(`${top}/never`))).rejects.toMatchObject({ code: 'NOT_FOUND' })
  })

  test('a restore is a write like any other: a concurrent edit conflicts with it', async () => {
    const a = await create()
    await a.write(`${top}/d/f`, 'first')
    const { root } = a
    await a.write(`${top}/d/f`, 'second')
    const b = await fork(a)
    await b.write(`${top}/d/f`, 'third')
    await a.restore(`${top}/d`, root)
    expect(await textsOf((await a.merge(b.root)).conflicts[0])).toEqual(['first', 'third'])
  })

  test('a restore from a root that was never merged brings the content along', async () => {
    const a = await create()
    const b = await fork(a)
    await b.write(`${top}/big`, pattern(300_000))
    await a.restore(`${top}/big`, b.root)
    expect(Buffer.compare(await (await fork(a)).read(`${top}/big`), pattern(300_000))).toBe(0)
  })
})

describe.each(SECTIONS)('the history of a path in %s', (top) => {
  const changesIn = async (fs: FileSystem, path: string, count: number) =>
    Promise.all(
      (await collect(fs.history(path))).slice(0, count).map((version) => collect(version.changes())),
    )

  test('goes on through saves by rename', async () => {
    const fs = await create()
    const path = `${top}/d/note`
    for (const text of ['1', '2', '3', '4', '5']) {
      await fs.write(`${top}/d/note.tmp`, text)
      await fs.mv(`${top}/d/note.tmp`, path, { overwrite: true })
    }
    const versions = await collect((await fork(fs)).history(path))
    const texts = await Promise.all(versions.map(async ({ cid }) => (await fs.at(cid, path)).readText(path)))
    expect(texts.slice(0, 5)).toEqual(['5', '4', '3', '2', '1'])
    expect(versions[0].parents).toEqual([versions[1].cid])
    expect(await changesIn(fs, path, 1)).toEqual([[{ type: 'modified', path }]])
    await fs.rm(path)
    expect(await collect(fs.history(path, { all: true }))).toHaveLength(versions.length)
  })

  test('goes on through a save by rename that came before a rename', async () => {
    const fs = await create()
    await fs.write(`${top}/f`, 'old')
    const [old] = await collect(fs.history(`${top}/f`))
    await fs.write(`${top}/tmp`, 'new')
    await fs.mv(`${top}/tmp`, `${top}/f`, { overwrite: true })
    await fs.mv(`${top}/f`, `${top}/g`)
    expect((await collect(fs.history(`${top}/g`))).at(-1)!.cid).toEqual(old.cid)
  })

  test('ends, also where two files took each other’s place in turn', async () => {
    const fs = await create()
    await writeAll(fs, top, { a: 'a', b: 'b' })
    for (const source of ['a', 'b', 'a', 'b'])
      await fs.cp(`${top}/${source}`, `${top}/f`, { overwrite: true })
    expect((await collect(fs.history(`${top}/f`))).length).toBeLessThan(6)
  })

  test('shows what a merge brought, and then the next write as a version of its own', async () => {
    const [a, b] = await diverge(top, { 'd/old': 'old' })
    await Promise.all([a.write(`${top}/d/a`, 'a'), b.write(`${top}/d/b`, 'b')])
    await a.merge(b.root)
    const added = async () =>
      (await changesIn(a, `${top}/d`, 9)).flat().filter(({ type }) => type === 'added')
    const brought = ['a', 'b'].map((name) => ({ type: 'added', path: `${top}/d/${name}` }))
    expect(await added()).toEqual(expect.arrayContaining(brought))
    const [merge] = await collect(a.history(`${top}/d`))
    expect(await (await a.at(merge.cid, `${top}/d`)).ls(`${top}/d`)).toHaveLength(3)
    await a.rm(`${top}/d/b`)
    expect(await changesIn(a, `${top}/d`, 1)).toEqual([[{ type: 'removed', path: `${top}/d/b` }]])
    expect(await added()).toEqual(expect.arrayContaining(brought))
  })
})
