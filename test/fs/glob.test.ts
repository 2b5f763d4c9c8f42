import { beforeAll, expect, test } from 'vitest'
import { FileSystem } from 'wnfs-sdk'
import { create, writeAll } from '../support/replicas.ts'

let fs: FileSystem
const names = [
  'a.md',
  'b.txt',
  '.hidden',
  'docs/c.md',
  'docs/deep/d.md',
  '[x].md',
  '{y}',
  '🪺',
  `long/${'a'.repeat(1000)}`,
]

beforeAll(async () => {
  fs = await create()
  await writeAll(fs, '/public', Object.fromEntries(names.map((name) => [name, ''])))
  await fs.write('/private/p.md', '')
})

test.each([
  ['/public/*.md', ['[x].md', 'a.md']],
  ['/public/**/*.md', ['[x].md', 'a.md', 'docs/c.md', 'docs/deep/d.md']],
  ['/public/docs/**', ['docs/c.md', 'docs/deep', 'docs/deep/d.md']],
  ['deep/*', ['docs/deep/d.md']],
  ['/public/?', ['🪺']],
  ['/public/.*', ['.hidden']],
  ['/public/[a-b].*', ['a.md', 'b.txt']],
  ['/public/[!a].*', ['b.txt']],
  ['/public/{a.md,docs/{c,e}.md}', ['a.md', 'docs/c.md']],
  ['/public/\\[x].md', ['[x].md']],
  ['/public/{y}', ['{y}']],
  ['/public/b.txt', ['b.txt']],
  ['/public/nope/**', []],
  ['/public/b.txt/x/*', []],
  [`/public/long/${'*a'.repeat(50)}b`, []],
])('%s', async (pattern, expected) => {
  expect(await fs.search(pattern)).toEqual(expected.map((name) => `/public/${name}`))
})

test('a search of everything covers what the key opens, and one of /private needs the key', async () => {
  const keyless = await FileSystem.open({ blockstore: fs.blockstore, root: fs.root })
  expect(await fs.search('[ap].md')).toEqual(['/private/p.md', '/public/a.md'])
  expect(await keyless.search('[ap].md')).toEqual(['/public/a.md'])
  await expect(keyless.search('/private/**')).rejects.toMatchObject({ code: 'KEY_REQUIRED' })
})

test('too many choices are refused', async () => {
  await expect(fs.search('{a,b}'.repeat(40))).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' })
})
