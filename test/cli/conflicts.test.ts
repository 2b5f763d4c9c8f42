// Merging text, showing a conflict's edits, and what each merging command reports.
import { applyPatch } from 'diff'
import { describe, expect, test } from 'vitest'
import { diverged, Machine } from './machine.ts'
import { ADMIN, pushApart, relay, syncedPair } from './serving.ts'

const [BASE, FIRST, LAST, BOTH] = ['a\nb\nc\n', 'A\nb\nc\n', 'a\nb\nC\n', 'A\nb\nC\n']

type Content = string | Uint8Array

/** A device that has merged another's write to the same path. */
async function conflicted(
  path: string,
  base: Content | undefined,
  ours: Content,
  theirs: Content,
): Promise<Machine> {
  const laptop = await Machine.withStore(base === undefined ? {} : { [path]: base })
  const phone = await laptop.copy()
  await laptop.writeAll({ [path]: ours })
  await phone.writeAll({ [path]: theirs })
  await laptop.ok(`merge ${await phone.pack()}`)
  return laptop
}

async function patchesOf(machine: Machine): Promise<string[]> {
  const [{ versions }] = await machine.json('conflicts --patch')
  return versions.map(({ patch }: { patch: string }) => patch)
}

describe.each(['/public', '/private'])('in %s', (top) => {
  const path = `${top}/note`

  test.each(['merge', 'sync'])(
    '%s --resolve text combines edits, and lists those that overlap',
    async (command) => {
      const [laptop, phone] = await syncedPair({ [path]: BASE, [`${top}/clash`]: BASE })
      await laptop.writeAll({ [path]: FIRST, [`${top}/clash`]: 'laptop\n' })
      await phone.writeAll({ [path]: LAST, [`${top}/clash`]: 'phone\n' })
      await phone.ok('sync')
      const source = command === 'merge' ? await phone.pack() : ''
      const { conflicts } = await laptop.json(`${command} ${source} --resolve text`)
      expect(conflicts).toMatchObject([{ path: `${top}/clash` }])
      expect(await laptop.ok(`cat ${path}`)).toBe(BOTH)
    },
  )

  test('resolve text combines edits', async () => {
    const machine = await conflicted(path, BASE, FIRST, LAST)
    await machine.ok(`resolve ${path} text`)
    expect([await machine.ok(`cat ${path}`), await machine.json('conflicts')]).toEqual([BOTH, []])
  })

  test('conflicts --patch shows each side against the base, also once the file has moved', async () => {
    const machine = await conflicted(path, BASE, FIRST, LAST)
    const [{ base }] = await machine.json('conflicts --patch')
    expect(await machine.ok(`cat ${path} --at ${base.cid}`)).toBe(BASE)
    const text = await machine.ok('conflicts --patch')
    for (const part of [`${base.cid}  base\n`, ...(await patchesOf(machine))]) expect(text).toContain(part)
    const patched = async () => new Set((await patchesOf(machine)).map((patch) => applyPatch(BASE, patch)))
    expect(await patched()).toEqual(new Set([FIRST, LAST]))
    await machine.ok(`mv ${path} ${top}/moved`)
    expect(await patched()).toEqual(new Set([FIRST, LAST]))
  })

  test('conflicts --patch finds the base behind a move and a save by rename', async () => {
    const laptop = await Machine.withStore({ [`${top}/d/note`]: BASE })
    const phone = await laptop.copy()
    await laptop.writeAll({ [`${top}/d/draft`]: FIRST })
    await laptop.ok(`mv ${top}/d/draft ${top}/d/note --force`)
    await phone.writeAll({ [`${top}/d/note`]: LAST })
    await phone.ok(`mv ${top}/d ${top}/e`)
    await laptop.ok(`merge ${await phone.pack()}`)
    const texts = (await patchesOf(laptop)).map((patch) => applyPatch(BASE, patch))
    expect(new Set(texts)).toEqual(new Set([FIRST, LAST]))
  })

  test('a directory is neither shown nor merged as text', async () => {
    const laptop = await Machine.withStore()
    const phone = await laptop.copy()
    await laptop.ok(`mkdir ${path}`)
    await phone.writeAll({ [path]: 'file\n' })
    await laptop.ok(`merge ${await phone.pack()}`)
    expect(await laptop.ok('conflicts -p')).toMatch(/^A directory has no lines[^]*^\+file$/m)
    expect((await laptop.error(`resolve ${path} text`)).message).toContain('one version is a directory')
  })

  test.each(['merge', 'unpack', 'sync'])('%s reports a move that lost', async (command) => {
    const [laptop, phone] = await syncedPair({ [path]: BASE })
    await laptop.ok(`mv ${path} ${top}/x`)
    await phone.ok(`mv ${path} ${top}/y`)
    await phone.ok('sync')
    const twin = await laptop.copy()
    const { overruled } = await twin.json(`${command === 'sync' ? 'merge' : command} ${await phone.pack()}`)
    const [{ path: kept, to }] = overruled
    expect([kept, to].toSorted((a, b) => a.localeCompare(b))).toEqual([`${top}/x`, `${top}/y`])

    const { stdout, stderr } = await laptop.run(
      command === 'sync' ? command : `${command} ${phone.path('head.car')}`,
    )
    expect(stdout).toContain(`overruled    ${kept}: not moved to ${to}\n`)
    expect(stderr).toContain('wnfs mv')
    await laptop.ok(`mv ${kept} ${to}`)
  })
})

test.each([
  ['edits that overlap', BASE, 'one\n', 'two\n', 'the edits overlap', '+one\n'],
  ['no base', undefined, 'one\n', 'two\n', 'no common base', 'no base is known'],
  ['a binary version', BASE, FIRST, Uint8Array.of(0, 1), 'binary', 'Binary content differs'],
])('with %s, resolve text fails and changes nothing', async (_, base, ours, theirs, reason, shown) => {
  const machine = await conflicted('/public/note', base, ours, theirs)
  const head = await machine.head()
  expect(await machine.error('resolve /public/note text')).toMatchObject({
    message: expect.stringContaining(reason),
    path: '/public/note',
    hint: expect.stringContaining('--patch'),
  })
  expect(await machine.head()).toBe(head)
  expect(await machine.ok('conflicts --patch')).toContain(shown)
})

test("a version's text cannot steer the terminal", async () => {
  const machine = await conflicted('/public/note', BASE, '\x1b[2Jone\n', 'two\n')
  const shown = await machine.ok('conflicts --patch', { isTerminal: true, env: { NO_COLOR: '1' } })
  expect(shown).toContain('+\\u001b[2Jone')
  expect(shown).not.toContain('\x1b')
})

test.each([
  ['', '', true],
  ['--deletes apply', '', false],
  ['', '--deletes apply', false],
  ['--deletes apply', '--deletes resurrect', false],
])(
  'after init "%s" and merge "%s", the hint to switch on apply is given: %s',
  async (setting, flag, isGiven) => {
    const [laptop, phone] = await diverged('/public', setting)
    await phone.writeAll({ '/public/old.txt': 'edited\n' })
    const { stdout, stderr } = await laptop.run(`merge ${await phone.pack()} ${flag}`)
    expect(stdout).toContain('resurrected  /public/old.txt')
    expect(stderr).toContain('came back')
    expect(stderr.includes('--deletes apply')).toBe(isGiven)
  },
)

test.each(['sync', 'unpack'])(
  '%s gives no such hint when the setting arrives with the merge',
  async (command) => {
    const [laptop, phone] = await syncedPair({ '/public/a': 'a' })
    await laptop.ok('rm /public/a')
    await phone.ok('configure --deletes apply')
    await phone.writeAll({ '/public/a': 'edited' })
    await phone.ok('sync')
    const { stdout, stderr } = await laptop.run(command === 'sync' ? command : `unpack ${await phone.pack()}`)
    expect(stdout).toContain('resurrected')
    expect(stderr).not.toContain('--deletes apply')
  },
)

test.each(['/public', '/private'])("clone reports the merge of a remote's heads in %s", async (top) => {
  const { url } = await relay()
  const [laptop, phone] = await diverged(top)
  await phone.ok(`mv ${top}/old.txt ${top}/kept.txt`)
  const tablet = await phone.copy()
  await phone.ok(`mv ${top}/new.txt ${top}/x`)
  await tablet.ok(`mv ${top}/new.txt ${top}/y`)
  await pushApart(url, [laptop, phone, tablet])

  const line = `clone ${url} --key-file ${laptop.path('.wnfs/key')}`
  const { conflicts, overruled } = await new Machine().json(line, { env: ADMIN })
  expect([conflicts, overruled]).toMatchObject([[{ path: `${top}/todo.txt` }], [{ to: expect.any(String) }]])
  const { stdout, stderr } = await new Machine().run(line, { env: ADMIN })
  expect(stdout).toContain(`overruled    ${overruled[0].path}: not moved to ${overruled[0].to}\n`)
  expect(stdout).not.toContain('ours')
  expect(stderr).toContain('wnfs mv')
})
