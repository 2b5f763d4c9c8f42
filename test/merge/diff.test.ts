import { describe, expect, test } from 'vitest'
import { diff } from 'wnfs-sdk'
import { changesBetween, collect, CountingStore, create, SECTIONS, writeAll } from '../support/replicas.ts'

describe.each(SECTIONS)('%s', (top) => {
  async function changesOf(
    files: Record<string, string>,
    edit: (fs: Awaited<ReturnType<typeof create>>) => Promise<unknown>,
  ) {
    const fs = await create()
    await writeAll(fs, top, files)
    const { root } = fs
    await edit(fs)
    const short = (path: string) => path.slice(top.length + 1)
    return (await changesBetween(fs, root)).map(
      ({ type, path, from }) => `${type} ${from ? `${short(from)} > ` : ''}${short(path)}`,
    )
  }

  test('it lists modifications, then removals, then additions', async () => {
    const changes = await changesOf(
      { 'd/x': '1', 'd/y': '2', edited: '3', mode: '4', back: '5', kind: '6' },
      async (fs) => {
        await fs.rm(`${top}/d`)
        await fs.rm(`${top}/kind`)
        await writeAll(fs, top, { edited: 'new', back: 'briefly', 'kind/inner': '7' })
        await fs.write(`${top}/back`, '5')
        await fs.setMetadata(`${top}/mode`, { executable: true })
      },
    )
    expect(changes).toEqual([
      'modified edited',
      'modified mode',
      'removed kind',
      'removed d/y',
      'removed d/x',
      'removed d',
      'added kind',
      'added kind/inner',
    ])
  })

  test('it finds moves: of directories, into new ones, out of deleted ones, and by content', async () => {
    const changes = await changesOf(
      { 'dir/sub/x': '1', file: '2', 'doomed/saved/y': '3', 'doomed/z': '4', old: '5' },
      async (fs) => {
        await fs.mv(`${top}/dir`, `${top}/via`)
        await fs.mv(`${top}/via`, `${top}/renamed`)
        await fs.mv(`${top}/file`, `${top}/made/file`)
        await fs.mv(`${top}/doomed/saved`, `${top}/saved`)
        await fs.rm(`${top}/doomed`)
        await fs.rm(`${top}/old`)
        await fs.write(`${top}/young`, '5')
      },
    )
    expect(changes).toEqual([
      'removed doomed/z',
      'removed doomed',
      'added made',
      'moved file > made/file',
      'moved dir > renamed',
      'moved doomed/saved > saved',
      'moved old > young',
    ])
  })

  test('a directory that was moved and edited is not one move', async () => {
    const changes = await changesOf({ 'a/same': '1', 'a/edited': '2' }, (fs) =>
      fs.transaction(async (tx) => {
        await tx.mv(`${top}/a`, `${top}/b`)
        await tx.write(`${top}/b/edited`, '3')
      }),
    )
    expect(changes).toEqual([
      'removed a/edited',
      'removed a',
      'added b',
      'added b/edited',
      'moved a/same > b/same',
    ])
  })

  test('it loads no subtree that both sides share, moved or not', async () => {
    const fs = await create()
    await writeAll(fs, top, { 'stays/deep/x': '1', 'moves/deep/y': '2', f: '3' })
    const shared = await Promise.all(
      ['stays', 'stays/deep', 'moves/deep'].map(async (path) => (await fs.stat(`${top}/${path}`)).cid),
    )
    const { root } = fs
    await fs.write(`${top}/f`, '4')
    await fs.mv(`${top}/moves`, `${top}/moved`)
    const store = new CountingStore(fs.blockstore)
    expect(await collect(diff(store, root, fs.root, { key: fs.key }))).toHaveLength(2)
    expect(store.reads.filter((read) => shared.some((cid) => read.equals(cid)))).toEqual([])
  })
})

test('without a key it says only that the private section changed', async () => {
  const fs = await create()
  const { root } = fs
  await writeAll(fs, '', { 'private/secret': '1', 'public/open': '2' })
  expect(await collect(diff(fs.blockstore, root, fs.root))).toEqual([
    { type: 'modified', path: '/private' },
    { type: 'added', path: '/public/open' },
  ])
})
