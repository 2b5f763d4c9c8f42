import * as disk from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { FileSystem, MemoryBlockstore, type Reader } from 'wnfs-sdk'
import { exportFolder, type ExportResult } from 'wnfs-sdk/node'
import { fitsPlatform } from '../../../src/node/folder/disk-names.ts'
import { describeFolder, folderWith, rawBlock, storeAt, tempFolder } from '../support.ts'

vi.mock('node:fs', async (original) => {
  const real = await original<typeof disk>()
  return { ...real, lstatSync: vi.fn(real.lstatSync) }
})

async function treeWith(
  files: Record<string, string>,
  blockstore = new MemoryBlockstore(),
): Promise<FileSystem> {
  const fs = await FileSystem.create({ blockstore })
  for (const [name, text] of Object.entries(files)) await fs.write(`/public/${name}`, text)
  return fs
}

const reasons = ({ skipped }: ExportResult): string[] =>
  skipped.map(({ path, reason }) => `${basename(path)} ${reason}`)

test('what differs is replaced only by force, and a full folder never', async () => {
  const fs = await treeWith({ same: 'same', differs: 'new', full: 'file', 'dir/a': 'a' })
  const folder = folderWith({
    same: 'same',
    differs: 'old',
    'full/mine': 'mine',
    dir: 'file',
    extra: 'extra',
  })
  disk.chmodSync(join(folder, 'differs'), 0o600)
  const before = describeFolder(folder)
  const result = await exportFolder(fs, '/public', folder)
  expect(reasons(result)).toEqual(['differs exists', 'dir exists', 'full exists'])
  expect(result).toMatchObject({ written: 0, unchanged: 1 })
  expect(describeFolder(folder)).toEqual(before)

  expect(reasons(await exportFolder(fs, '/public', folder, { force: true }))).toEqual(['full exists'])
  const { dir: _, ...rest } = before
  expect(describeFolder(folder)).toEqual({ ...rest, differs: 'new', 'dir/': '', 'dir/a': 'a' })
  expect(disk.statSync(join(folder, 'differs')).mode & 0o777).toBe(0o600)
})

test.each([false, true])('never writes through a link that is there (force: %s)', async (force) => {
  const fs = await treeWith({ 'dir/a': 'new', file: 'new', dangling: 'new', hard: 'new' })
  const outside = folderWith({ a: 'outside', b: 'outside' })
  const folder = tempFolder()
  disk.symlinkSync(outside, join(folder, 'dir'))
  disk.symlinkSync(join(outside, 'a'), join(folder, 'file'))
  disk.symlinkSync(join(outside, 'none'), join(folder, 'dangling'))
  disk.linkSync(join(outside, 'b'), join(folder, 'hard'))
  expect((await exportFolder(fs, '/public', folder, { force })).written).toBe(force ? 4 : 0)
  expect(describeFolder(outside)).toEqual({ a: 'outside', b: 'outside' })
})

test('never makes a store, which later commands would use and later imports would leave out', async () => {
  const files = { 'a/wnfs-store.version': 'replica 1', 'a/kept': 'kept', 'b/WNFS-Store.version/x': 'x' }
  const folder = tempFolder()
  expect(reasons(await exportFolder(await treeWith(files), '/public', folder))).toEqual([
    'wnfs-store.version store',
    'WNFS-Store.version store',
  ])
  expect(describeFolder(folder)).toEqual({ 'a/': '', 'a/kept': 'kept', 'b/': '' })
})

test('never writes into a store', async () => {
  const folder = tempFolder()
  const store = await storeAt(join(folder, '.wnfs'))
  const fs = await treeWith({ '.wnfs/data.mdb': 'ruin' })
  expect(reasons(await exportFolder(fs, '/public', folder, { force: true }))).toEqual(['.wnfs store'])
  await expect(exportFolder(fs, '/public/.wnfs', store.directory, { force: true })).rejects.toThrow(
    /is a store/,
  )
})

test('names that a folding disk takes for one are reported, even with force', async () => {
  const fs = await treeWith({
    A: 'first',
    a: 'second',
    'D/x': 'x',
    'd/y': 'y',
    'link/z': 'z',
    'e\u0301': '1',
    é: '2',
  })
  const outside = tempFolder()
  await fs.symlink(outside, '/public/LINK')
  const stat = vi.mocked(disk.lstatSync as (path: string, options?: object) => unknown)
  const real = stat.getMockImplementation()!
  onTestFinished(() => void stat.mockImplementation(real))
  const fold = (name: string): string => name.normalize().toLowerCase()
  stat.mockImplementation((path, options) => {
    const twin = disk.readdirSync(dirname(path)).find((name) => fold(name) === fold(basename(path)))
    return real(twin ? join(dirname(path), twin) : path, options)
  })
  const folder = tempFolder()
  const result = await exportFolder(fs, '/public', folder, { force: true })
  expect(reasons(result)).toEqual(['a collision', 'd collision', 'link collision', 'é collision'])
  expect(describeFolder(folder)).toEqual({
    A: 'first',
    'D/': '',
    'D/x': 'x',
    LINK: `-> ${outside}`,
    'e\u0301': '1',
  })
})

test('hard links are no collision', async () => {
  const folder = folderWith({ a: 'same' })
  disk.linkSync(join(folder, 'a'), join(folder, 'b'))
  const result = await exportFolder(await treeWith({ a: 'same', b: 'same' }), '/public', folder)
  expect(result).toMatchObject({ unchanged: 2, skipped: [] })
})

test('a name that the disk cannot hold is reported, and one that would lead outside is refused', async () => {
  const fs = await treeWith({ ['n'.repeat(300)]: 'long', short: 'short' })
  const folder = tempFolder()
  expect(await exportFolder(fs, '/public', join(folder, 'out'))).toMatchObject({
    written: 1,
    skipped: [{ reason: 'name' }],
  })

  const ls: Reader['ls'] = async () => [{ name: '../escaped', type: 'file' }]
  const reader = await fs.at(fs.root)
  vi.spyOn(reader, 'ls').mockImplementation(ls)
  await expect(exportFolder(reader, '/public', join(folder, 'out'))).rejects.toMatchObject({
    code: 'INVALID_PATH',
  })
  expect(disk.readdirSync(folder)).toEqual(['out'])

  const names = ['..\\up', 'C:x', 'nul', 'COM1.txt', 'dot.', 'console', 'a.b']
  expect(names.filter((name) => fitsPlatform(name, 'win32'))).toEqual(['console', 'a.b'])
})

test('a tree of billions of paths is refused before anything is written', async () => {
  const fs = await treeWith({ '0/leaf': 'leaf' })
  for (let level = 1; level <= 32; level++) {
    for (const name of ['a', 'b']) await fs.cp(`/public/${level - 1}`, `/public/${level}/${name}`)
  }
  const folder = tempFolder()
  await expect(exportFolder(fs, '/public/32', folder)).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' })
  expect(disk.readdirSync(folder)).toEqual([])
})

test('a damaged file is an error that leaves no part of it, and the others are written', async () => {
  const blockstore = new MemoryBlockstore()
  const { root } = await treeWith({ a: 'lost', b: 'fine' }, blockstore)
  blockstore.delete(rawBlock('lost').cid)
  const folder = tempFolder()
  const failed = exportFolder(await FileSystem.open({ blockstore, root }), '/public', folder)
  await expect(failed).rejects.toMatchObject({ code: 'MISSING_BLOCK', path: '/public/a' })
  expect(describeFolder(folder)).toEqual({ b: 'fine' })
})

test('an export is of one version, whatever is written meanwhile', async () => {
  const fs = await treeWith({ a: 'old', b: 'old' })
  const folder = tempFolder()
  await exportFolder(fs, ' /public/./', folder, { onProgress: () => void fs.write('/public/b', 'new') })
  expect(describeFolder(folder)).toEqual({ a: 'old', b: 'old' })
})

test('one file lands in the folder under its name', async () => {
  const fs = await treeWith({ 'd/a': 'a' })
  const folder = tempFolder()
  await exportFolder(fs, '/public/d/a', folder)
  expect(describeFolder(folder)).toEqual({ a: 'a' })
  await expect(exportFolder(fs, '/public', join(folder, 'a'))).rejects.toMatchObject({
    code: 'NOT_A_DIRECTORY',
  })
  await expect(exportFolder(fs, '/public/none', folder)).rejects.toMatchObject({ code: 'NOT_FOUND' })
})
