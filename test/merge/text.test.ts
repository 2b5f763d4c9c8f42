import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { type Conflict, type FileSystem, resolvers } from 'wnfs-sdk'
import { mergeText } from '../../src/merge/text.ts'
import { collect, diverge, expectEverywhere, fork, SECTIONS } from '../support/replicas.ts'

const FUZZ = Number(process.env.WNFS_FUZZ ?? 1)

const merged = (base: string, a: string, b: string, encoding: BufferEncoding = 'utf8') => {
  const [o, ours, theirs] = [base, a, b].map((text) => Buffer.from(text, encoding))
  const [one, other] = [mergeText(o, ours, theirs), mergeText(o, theirs, ours)].map(
    (bytes) => bytes && Buffer.from(bytes).toString(encoding),
  )
  expect(one).toBe(other)
  return one
}
const baseOf = async ({ base }: Conflict) => base && Buffer.from(await base.read()).toString()
const numbered = (count: number, prefix = '') =>
  Array.from({ length: count }, (_, i) => `${prefix}${i}\n`).join('')

describe('merging lines', () => {
  test.each([
    ['edits far apart', '1\n2\n3\n', 'a\n2\n3\n', '1\n2\nb\n', 'a\n2\nb\n'],
    ['edits of neighbouring lines', '1\n2\n3\n', 'a\n2\na\n', '1\nb\n3\n', 'a\nb\na\n'],
    ['an edit beside an insertion', '1\n2\n', '1\na\n', '1\n2\nb\n', '1\na\nb\n'],
    ['an edit beside a removal', '1\n2\n3\n', '1\na\n3\n', '1\n2\n', '1\na\n'],
    ['one edit made twice', '1\n2\n3\n4\n', 'x\n2\n3\n4\n', 'x\n2\n3\nb\n', 'x\n2\n3\nb\n'],
    ['CRLF and mixed endings', '1\r\n2\n3\r\n', 'a\r\n2\n3\r\n', '1\r\n2\nb\r\n', 'a\r\n2\nb\r\n'],
    ['no last newline', '1\n2\n3', 'a\n2\n3', '1\n2\nb', 'a\n2\nb'],
    ['a line added after one with no newline', '1\r\n2', '1\r\n2\r\n3', '1\r\nb', '1\r\nb\r\n3'],
    ['the removal of a line with no newline', '1\n2\n3', '1\n2', '1\nb\n3', '1\nb'],
    ['the removal of the last newline', '1\n2\n', '1\n2', '1\n2\n3\n', '1\n2\n3'],
    ['a BOM', '\ufeff1\n2\n3\n', '\ufeff0\n1\n2\n3\n', '\ufeff1\n2\nb\n', '\ufeff0\n1\n2\nb\n'],
    ['a BOM that one side added', '1\n2\n3\n', '\ufeff1\n2\na\n', 'b\n2\n3\n', '\ufeffb\n2\na\n'],
  ])('keeps %s', (_, base, a, b, expected) => {
    expect(merged(base, a, b)).toBe(expected)
  })

  test('keeps UTF-16 and Latin-1', () => {
    const texts = ['\ufeff\u0a01\r\n2\r\n3', '\ufeffä\r\n2\r\n3', '\ufeff\u0a01\r\n2\r\n\u010a'] as const
    expect(merged(...texts, 'utf16le')).toBe('\ufeffä\r\n2\r\n\u010a')
    const [o, a, b] = texts.map((text) => Buffer.from(text, 'utf16le').swap16())
    expect(
      Buffer.from(mergeText(o, a, b)!)
        .swap16()
        .toString('utf16le'),
    ).toBe('\ufeffä\r\n2\r\n\u010a')
    expect(merged('é\n2\n3\n', 'ü\n2\n3\n', 'é\n2\nß\n', 'latin1')).toBe('ü\n2\nß\n')
  })

  test.each([
    ['two edits of one line', '1\n2\n', 'a\n2\n', 'b\n2\n'],
    ['an edit of a removed line', '1\n2\n3\n', '1\n3\n', '1\nb\n3\n'],
    ['two insertions at one place', '1\n', '1\na\n', '1\nb\n'],
    ['a binary file', '\0\n2\n3\n4\n', '\0\na\n3\n4\n', '\0\n2\n3\nb\n'],
    [
      'too many changed lines',
      `${numbered(1001)}x\ny\n`,
      `${numbered(1001, 'a')}x\ny\n`,
      `${numbered(1001)}x\nb\n`,
    ],
  ])('leaves %s alone', (_, base, a, b) => {
    expect(merged(base, a, b)).toBeUndefined()
  })

  test('random edits of different lines all arrive', () => {
    const owners = fc.array(fc.constantFrom('', 'a', 'b'), { minLength: 1, maxLength: 30, size: 'max' })
    const property = fc.property(owners, (lines) => {
      const text = (editors: string) =>
        lines.map((owner, i) => `${editors.includes(owner) ? owner : ''}${i}\n`).join('')
      expect(merged(text(''), text('a'), text('b'))).toBe(text('ab'))
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })
})

describe.each(SECTIONS)('resolvers.text in %s', (top) => {
  const note = `${top}/note`
  const byText = { resolve: resolvers.text }
  async function setLine(fs: FileSystem, index: number, text: string) {
    await fs.write(note, (await fs.readText(note)).split('\n').with(index, text).join('\n'))
  }

  test('merges any number of versions, each pair against its own base', async () => {
    const [a, b, c] = await diverge(top, { note: '0\n1\n2' })
    await setLine(a, 0, 'a1')
    await b.merge(a.root)
    await Promise.all([setLine(a, 0, 'a2'), setLine(b, 1, 'b'), setLine(c, 2, 'c')])
    const plain = await fork(a)
    expect(await baseOf((await plain.merge(b.root, c.root)).conflicts[0])).toBe('0\n1\n2')
    expect((await a.merge(b.root, c.root, byText)).conflicts).toEqual([])
    await expectEverywhere(a, top, { note: 'a2\nb\nc' })
    expect((await collect(a.history(note)))[0].resolved).toBe(false)
  })

  test('settles a listed conflict later, after a move and an edit of its metadata', async () => {
    const [a, b] = await diverge(top, { note: '0\n1' })
    await Promise.all([setLine(a, 0, 'a'), setLine(b, 1, 'b')])
    await a.merge(b.root)
    await a.setMetadata(note, { starred: true })
    await a.mv(note, `${top}/moved`)
    const [conflict] = await (await fork(a)).conflicts()
    expect(await baseOf(conflict)).toBe('0\n1')
    const copy = { ...conflict, versions: [...conflict.versions] }
    expect(await resolvers.text(copy)).toEqual(await resolvers.text(conflict))
    await a.resolve(conflict.path, (await resolvers.text(conflict))!)
    await expectEverywhere(a, top, { moved: 'a\nb' })
  })

  test.each([
    ['as text first', 1, 'a\nb\n2\n3'],
    ['or else there is none', 0, undefined],
  ])('a base that is in conflict is merged %s', async (_, line, expected) => {
    const [a, b] = await diverge(top, { note: '0\n1\n2\n3' })
    await Promise.all([setLine(a, 0, 'a'), setLine(b, line, 'b')])
    const roots = [a.root, b.root]
    await Promise.all([a.merge(roots[1]), b.merge(roots[0])])
    await Promise.all([a.write(note, 'a\nb\nA\n3'), b.write(note, 'a\nb\n2\nB')])
    expect(await baseOf((await a.merge(b.root)).conflicts[0])).toBe(expected)
  })

  test('goes on merging through more crosswise merges than it would work out again', async () => {
    const [a, b] = await diverge(top, { note: '0\n1' })
    const rounds = 70
    for (let round = 0; round < rounds; round++) {
      await Promise.all([setLine(a, 0, `a${round}`), setLine(b, 1, `b${round}`)])
      const roots = [a.root, b.root]
      await Promise.all([a.merge(roots[1], byText), b.merge(roots[0], byText)])
    }
    await expectEverywhere(b, top, { note: `a${rounds - 1}\nb${rounds - 1}` })
  })

  test('merges saves by rename, and an edit that follows a rename', async () => {
    const [a, b] = await diverge(top, { 'd/note': '0\n1\n2\n' })
    for (const text of ['x\n1\n2\n', 'a\n1\n2\n']) {
      await a.write(`${top}/d/tmp`, text)
      await a.mv(`${top}/d/tmp`, `${top}/d/note`, { overwrite: true })
    }
    await b.write(`${top}/d/note`, '0\n1\nb\n')
    await b.mv(`${top}/d`, `${top}/e`)
    await a.merge(b.root, byText)
    await expectEverywhere(a, top, { 'e/note': 'a\n1\nb\n' })
  })

  test('replicas that save by rename and merge in any order end with every line', async () => {
    const replica = fc.nat(2)
    const steps = fc.array(fc.tuple(replica, replica), { minLength: 4, maxLength: 14 })
    const property = fc.asyncProperty(steps, async (story) => {
      const replicas = await diverge(top, { note: '0\n1\n2' })
      const lines = ['0', '1', '2']
      for (const [step, [own, other]] of story.entries()) {
        const fs = replicas[own]
        if (own !== other) await fs.merge(replicas[other].root, byText)
        lines[own] = `${own} at ${step}`
        await fs.write(`${top}/tmp`, (await fs.readText(note)).split('\n').with(own, lines[own]).join('\n'))
        await fs.mv(`${top}/tmp`, note, { overwrite: true })
      }
      await replicas[0].merge(replicas[1].root, replicas[2].root, byText)
      await expectEverywhere(replicas[0], top, { note: lines.join('\n') })
    })
    await fc.assert(property, { seed: 1, numRuns: (top === '/public' ? 20 : 3) * FUZZ })
  })

  test('leaves overlaps, large files, links and files with no common past listed, and writes no marker', async () => {
    const large = `${'x'.repeat(4 * 1024 * 1024)}\n`
    const [a, b] = await diverge(top, { clash: '1\n', large: `0\n${large}1\n`, link: '1\n2\n3' })
    await Promise.all([a.write(`${top}/clash`, 'a\n'), b.write(`${top}/clash`, 'b\n')])
    await Promise.all([a.write(`${top}/large`, `a\n${large}1\n`), b.write(`${top}/large`, `0\n${large}b\n`)])
    await Promise.all([a.symlink('a\n2\n3', `${top}/link`), b.write(`${top}/link`, '1\n2\nb')])
    await Promise.all([a.write(`${top}/new`, 'a\n'), b.write(`${top}/new`, 'a\nb\n')])
    const { conflicts } = await a.merge(b.root, byText)
    expect(conflicts.map(({ path, base }) => [path.slice(top.length + 1), base !== undefined])).toEqual([
      ['clash', true],
      ['large', true],
      ['link', true],
      ['new', false],
    ])
    expect(['a\n', 'b\n']).toContain(await a.readText(`${top}/clash`))
  })
})

test('a key that was given after the versions parted opens no base', async () => {
  const [a, b] = await diverge('/private', { 'd/note': 'the past' })
  await Promise.all([a.write('/private/d/note', 'a'), b.write('/private/d/note', 'b')])
  await a.merge(b.root)
  for (const snapshot of [false, true]) {
    const key = await a.accessKey('/private/d', { snapshot })
    expect(await Promise.all((await (await fork(a, key)).conflicts()).map(baseOf))).toEqual([undefined])
  }
  expect(await baseOf((await a.conflicts())[0])).toBe('the past')
})
