import { chmodSync, lstatSync, mkdirSync, readlinkSync, symlinkSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { Machine } from './machine.ts'

describe.each(['/public', '/private'])('in %s', (top) => {
  test('files are written, moved, copied, found and removed', async () => {
    const machine = await Machine.withStore({ [`${top}/notes/a.md`]: 'alpha' })
    await machine.ok(`write ${top}/run.sh ${machine.save('run.sh', 'true')} --executable`)
    await machine.ok(`mkdir -p ${top}/empty ${top}/box`)
    await machine.ok(`cp -r ${top}/notes ${top}/box`)
    await machine.ok(`mv ${top}/notes/a.md ${top}/new/`)
    await machine.ok(`rm ${top}/notes`)

    expect(await machine.ok(`ls ${top.slice(1)}/`)).toBe('box/\nempty/\nnew/\nrun.sh\n')
    expect(await machine.json(`ls ${top}/run.sh`)).toEqual([{ name: 'run.sh', type: 'file' }])
    expect(await machine.ok(`ls -l ${top}`)).toMatch(/^executable +4 {2}\d{4}-\S+Z {2}run.sh$/m)
    expect(await machine.json('find *.md')).toEqual([`${top}/box/notes/a.md`, `${top}/new/a.md`])
    expect(await machine.ok(`cat ${top}/new/a.md --offset 1 --length 3`)).toBe('lph')
    expect(await machine.json(`stat ${top}/run.sh`)).toMatchObject({
      type: 'file',
      size: 4,
      cid: expect.stringMatching(/^baf/),
      metadata: { executable: true },
    })
    expect(await machine.ok(`stat ${top}/run.sh`)).toMatch(/^size +4$/m)
  })

  test('a folder makes the round trip', async () => {
    const machine = await Machine.withStore()
    machine.save('in/a/text.txt', 'text')
    machine.save('in/skip.log', '')
    machine.save('in/.wnfsignore', '*.log\n')
    chmodSync(machine.save('in/run', ''), 0o755)
    mkdirSync(machine.path('in/empty'))
    symlinkSync('a/text.txt', machine.path('in/link'))
    const { root } = await machine.json(`import in ${top}/site`)
    expect(await machine.json(`import in ${top}/site`)).toMatchObject({ root, written: 0 })

    await machine.ok(`export ${top}/site out --root ${await machine.pack()}`)
    expect(machine.read('out/a/text.txt').toString()).toBe('text')
    expect(readlinkSync(machine.path('out/link'))).toBe('a/text.txt')
    expect(lstatSync(machine.path('out/run')).mode & 0o100).toBe(0o100)
    expect(lstatSync(machine.path('out/empty')).isDirectory()).toBe(true)
    expect(() => lstatSync(machine.path('out/skip.log'))).toThrow('ENOENT')
  })

  test('log says what each version changed, and its CIDs can be read and restored', async () => {
    const machine = await Machine.withStore({ [`${top}/d/a`]: 'one\n' })
    await machine.writeAll({ [`${top}/d/a`]: 'two\n' })
    await machine.ok(`mv ${top}/d/a ${top}/b`)

    const [moved, second, first] = await machine.json(`log ${top}`)
    expect(moved.parents).toEqual([second.cid])
    expect(moved.changes).toEqual([{ type: 'moved', path: `${top}/b`, from: `${top}/d/a` }])
    expect(second.changes).toEqual([{ type: 'modified', path: `${top}/d/a` }])
    expect(await machine.ok(`log ${top} --patch -n 2`)).toMatch(/ {2}-one\n {2}\+two\n$/)
    expect(await machine.ok(`cat ${top}/d/a --at ${first.cid}`)).toBe('one\n')

    await machine.ok(`restore ${top}/d/a ${first.cid}`)
    expect(await machine.ok(`cat ${top}/d/a`)).toBe('one\n')
    const [own] = await machine.json(`log ${top}/d/a`)
    expect(await machine.ok(`cat ${top}/d/a --at ${own.cid}`)).toBe('one\n')
  })
})

test('bytes go in and out exactly, and --json says how it encodes them', async () => {
  const bytes = Buffer.from(Array.from({ length: 600_000 }, (_, index) => (index * 7) % 251))
  const machine = await Machine.withStore({ '/public/binary': bytes, '/public/text': '\ufeffé\r\n' })
  expect((await machine.run('cat /public/binary')).bytes.equals(bytes)).toBe(true)
  expect(await machine.json('cat /public/binary')).toMatchObject({
    encoding: 'base64',
    content: bytes.toString('base64'),
  })
  expect(await machine.json('cat /public/text')).toEqual({
    path: '/public/text',
    encoding: 'utf8',
    content: '\ufeffé\r\n',
  })
})

test('a command that fails halfway changes nothing', async () => {
  const machine = await Machine.withStore({ '/public/a': 'a', '/public/b': 'b' })
  const head = await machine.head()
  expect(await machine.error('rm /public/a /public/typo')).toMatchObject({
    code: 'NOT_FOUND',
    path: '/public/typo',
  })
  expect(await machine.error('mv /public/a /public/b')).toMatchObject({ hint: '--force replaces it.' })
  expect(await machine.error('write /public/a missing.txt')).toMatchObject({ code: 'NOT_FOUND' })
  expect(await machine.error('write /public/a .')).toMatchObject({ code: 'NOT_A_FILE' })
  expect(await machine.error('write /a')).toMatchObject({ code: 'INVALID_PATH' })
  expect(await machine.error('import missing /public')).toMatchObject({ code: 'NOT_FOUND' })
  expect(await machine.head()).toBe(head)

  await machine.ok('mv /public/a /public/b --force')
  await machine.ok('rm -rf /public/typo')
  expect(await machine.ok('cat /public/b')).toBe('a')
})

test('an export that leaves something out fails, and --force completes it', async () => {
  const machine = await Machine.withStore({ '/public/a': 'stored', '/public/b': 'b' })
  machine.save('out/a', 'edited')
  const { status, stderr } = await machine.run('export /public out')
  expect([status, machine.read('out/a').toString(), machine.read('out/b').toString()]).toEqual([
    1,
    'edited',
    'b',
  ])
  expect(stderr).toContain('--force')
  await machine.ok('export /public out --force')
  expect(machine.read('out/a').toString()).toBe('stored')
})

test('importing the folder that holds the store leaves the store and its key out', async () => {
  const machine = await Machine.withStore()
  machine.save('a.txt', 'a')
  expect(await machine.run('import . /public')).toMatchObject({ status: 0, stderr: '' })
  symlinkSync('.wnfs/keys', machine.path('link'))
  for (const line of ['import .wnfs /public', 'import link /public', 'write /public/key .wnfs/key']) {
    expect(await machine.error(line)).toMatchObject({ code: 'INVALID_ARGUMENT' })
  }
  expect(await machine.json('find /public/**')).toEqual(['/public/a.txt'])
})

test('log cuts a long list of changes short, and --json does not', async () => {
  const machine = await Machine.withStore()
  await machine.ok(['mkdir', ...Array.from({ length: 30 }, (_, index) => `/public/${index}`)])
  expect(await machine.ok('log -n 1')).toMatch(/^baf.*\n( {2}added .*\n){20} {2}and more.*\n$/)
  expect((await machine.json('log'))[0].changes).toHaveLength(30)
})

test('a path is restored from a CAR file that the store has never seen', async () => {
  const other = await Machine.withStore({ '/public/lost/a': 'found' })
  const machine = await Machine.withStore()
  await machine.ok(`restore /public/lost ${await other.pack()}`)
  await machine.ok('verify')
  expect(await machine.ok('cat /public/lost/a')).toBe('found')
})

test('settings are switched on later, and never off', async () => {
  const machine = await Machine.withStore()
  expect((await machine.json('configure')).settings).toEqual({
    deletes: 'resurrect',
    pretty: false,
    compact: false,
  })
  await machine.ok('configure --deletes Apply')
  expect((await machine.json('configure --pretty')).settings).toEqual({
    deletes: 'apply',
    pretty: true,
    compact: false,
  })
  expect(await machine.error('configure --deletes resurrect')).toMatchObject({ code: 'INVALID_ARGUMENT' })
})
