import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs'
import { Writable } from 'node:stream'
import { describe, expect, test } from 'vitest'
import { COMMANDS, type CommandSpec } from '../../src/cli/commands/index.ts'
import { Parser } from '../../src/cli/parser.ts'
import type { Process } from '../../src/cli/process.ts'
import { Machine } from './machine.ts'

function flatten(specs: CommandSpec[], parents: string[] = []): { words: string[]; spec: CommandSpec }[] {
  return specs.flatMap((spec) => {
    const words = [...parents, spec.usage.split(' ')[0]]
    return [{ words, spec }, ...('commands' in spec ? flatten(spec.commands, words) : [])]
  })
}

const ALL = flatten(Object.values(COMMANDS).flat())

function failingStream(code: string, errno: number): Writable {
  return new Writable({
    write: (_chunk, _encoding, done) => done(Object.assign(new Error(code), { code, errno })),
  })
}

describe('help', () => {
  test('every command shows examples, and each of them parses', async () => {
    const machine = new Machine()
    for (const { words, spec } of ALL) {
      expect(await machine.ok([...words, '--help'])).toContain(`Examples:\n  ${spec.examples[0]}`)
      for (const example of spec.examples) {
        const args = /wnfs ([^|>]*)/.exec(example)![1].trim().split(' ')
        expect(new Parser({ version: '', stdout: {} } as Process).parse(args), example).toHaveProperty('load')
      }
    }
  })

  test('the manual names every command and option', () => {
    const manual = readFileSync(new URL('../../docs/cli.md', import.meta.url), 'utf8')
    for (const { words, spec } of ALL) {
      expect(manual).toContain(`\`${words.join(' ')}`)
      const shown = (spec.options ?? []).filter(({ isHidden }) => !isHidden)
      for (const { flags } of shown) expect(manual).toContain(/--[\w-]+/.exec(flags)![0])
    }
  })

  test('the version and the help are documents under --json', async () => {
    const machine = new Machine()
    expect(await machine.ok('--version')).toBe('1.2.3\n')
    expect(await machine.json('--version')).toEqual({ version: '1.2.3' })
    expect((await machine.json('help merge')).help).toContain('--dry-run')
  })
})

describe('wrong usage exits with 2', () => {
  test.each([
    ['marge a b', 'Did you mean merge?', 'wnfs --help'],
    ['compare a.car', "Missing required argument 'remote'", 'wnfs compare --help'],
    ['compare a b c', 'Too many arguments', 'wnfs compare --help'],
    ['merge a b --deletes never', 'resurrect or apply', 'wnfs merge --help'],
    ['cat /public/a --offset 1e3', 'whole number', 'wnfs cat --help'],
    ['share', 'publish, send, receive', 'wnfs share --help'],
    ['key derive', "argument 'path'", 'wnfs key derive --help'],
    ['pack', '--output', 'wnfs pack --help'],
    ['resolve /public/a', 'either a choice or --file', 'wnfs resolve --help'],
    [['import', '', '/public'], 'empty', 'wnfs import --help'],
    [['rm', '/public/a', ''], 'empty', 'wnfs rm --help'],
    [['ls', '--store', ''], 'empty', '--help'],
  ])('%s', async (line, problem, hint) => {
    const machine = new Machine()
    const { status, stdout, stderr } = await machine.run(line)
    expect({ status, stdout }).toEqual({ status: 2, stdout: '' })
    expect(stderr).toMatch(/^error: .*\nhint: .*\n$/)
    expect(stderr).toContain(problem)
    expect(stderr).toContain(hint)
    expect(await machine.error(line)).toMatchObject({ code: 'USAGE' })
  })
})

describe('finding the store', () => {
  test('--store comes before WNFS_STORE, and that before the nearest .wnfs', async () => {
    const [near, variable, flag] = await Promise.all(
      ['near', 'variable', 'flag'].map((name) => Machine.withStore({ '/public/name': name })),
    )
    mkdirSync(near.path('a/b'), { recursive: true })
    const below = new Machine(near.path('a/b'))
    const env = { WNFS_STORE: ` ${variable.path('.wnfs')}\r` }
    expect(await below.ok('cat /public/name', { env: { WNFS_STORE: '' } })).toBe('near')
    expect(await below.ok('cat /public/name', { env })).toBe('variable')
    expect(await below.ok(['cat', '/public/name', '--store', flag.folder], { env })).toBe('flag')
  })

  test('no command makes a store because it found none', async () => {
    const machine = new Machine()
    const car = await (await Machine.withStore()).pack()
    const lines = ['ls', 'write /public/a', 'import . /public', `merge ${car}`, 'gc', 'status']
    for (const line of [...lines, 'sync http://127.0.0.1:1/a', 'key import', 'configure --pretty']) {
      for (const flags of ['', '--store typo']) {
        const error = await machine.error(`${line} ${flags}`)
        expect(error, line).toMatchObject({ code: 'NOT_FOUND', hint: expect.stringContaining('wnfs init') })
      }
    }
    expect(readdirSync(machine.folder)).toEqual([])
  })

  test('a .wnfs that is no store is an error, not a reason to use the one above', async () => {
    const machine = await Machine.withStore()
    mkdirSync(machine.path('inner/.wnfs'), { recursive: true })
    const error = await new Machine(machine.path('inner')).error('write /public/a')
    expect(error.message).toContain('inner/.wnfs')
    expect(await machine.json('ls /public')).toEqual([])
  })

  test('init leaves a file system and its key alone, and refuses a folder of other files', async () => {
    const machine = await Machine.withStore({ '/private/a': 'kept' })
    expect(await machine.error('init')).toMatchObject({ code: 'ALREADY_EXISTS' })
    expect(await machine.ok('cat /private/a')).toBe('kept')
    machine.save('photos/a.jpg', '')
    expect(await machine.error('init --store photos')).toMatchObject({ code: 'ALREADY_EXISTS' })
    expect(existsSync(machine.path('photos/key'))).toBe(false)
  })
})

describe('output', () => {
  test('a failure names its cause and the next step, on standard error', async () => {
    const machine = await Machine.withStore()
    const { status, stdout, stderr } = await machine.run('diff HEAD missing.car')
    expect({ status, stdout }).toEqual({ status: 1, stdout: '' })
    expect(stderr).toMatch(
      /^error: "missing.car" is neither a file nor a CID\nhint: A root is a CAR file.*\n$/,
    )
  })

  test('colour is for terminals, unless NO_COLOR is set', async () => {
    const machine = await Machine.withStore()
    const line = 'compare HEAD HEAD'
    expect(await machine.ok(line, { isTerminal: true })).toContain('\x1b[32mInSync\x1b[0m')
    expect(await machine.ok(line)).not.toContain('\x1b')
    expect(await machine.ok(line, { isTerminal: true, env: { NO_COLOR: '1' } })).not.toContain('\x1b')
    expect(await machine.ok(line, { isTerminal: true, env: { TERM: 'dumb' } })).not.toContain('\x1b')
  })

  test('a closed pipe is no failure, and a full disk is one', async () => {
    const machine = await Machine.withStore({ '/public/a': 'text' })
    for (const line of ['cat /public/a', 'log', 'ls --json', 'pack -o -', '--help']) {
      expect(await machine.run(line, { stdout: failingStream('EPIPE', -32) })).toMatchObject({
        status: 0,
        stderr: '',
      })
      const full = await machine.run(line, { stdout: failingStream('ENOSPC', -28) })
      expect(full).toMatchObject({ status: 1, stderr: expect.stringContaining('no space left') })
    }
  })

  test('an interrupted write fails and changes nothing', async () => {
    const machine = await Machine.withStore()
    const error = await machine.error('write /public/a', { input: 'text', signal: AbortSignal.abort() })
    expect(error).toEqual({ code: 'ABORTED', message: 'Interrupted' })
    expect(await machine.json('ls /public')).toEqual([])
  })

  test('escapes in names and contents stay text in every output', async () => {
    const hostile = '\x1b]0;title\x07\x9b31m\u202e\rx'
    const path = `/public/${hostile}\nname`
    const laptop = await Machine.withStore()
    const [empty, phone] = [await laptop.pack('empty.car'), await laptop.copy()]
    await laptop.writeAll({ [path]: `laptop ${hostile}\n` })
    await phone.writeAll({ [path]: `phone ${hostile}\n` })
    const lines = [
      ['merge', await phone.pack()],
      ['ls', '/public'],
      ['ls', '-l', path],
      ['find', '*name'],
      ['cat', path],
      ['diff', empty, 'HEAD', '--patch'],
      ['log', '--graph', '--patch'],
      ['conflicts'],
      ['cat', `${path}/below`],
      ['import', hostile, '/public'],
      ['export', '/public', hostile],
      [hostile],
    ]
    for (const line of lines.flatMap((words) => [words, [...words, '--json']])) {
      const { stdout, stderr } = await laptop.run(line, { isTerminal: true, env: { NO_COLOR: '1' } })
      const shown = (stdout + stderr).replace(/\r.\[K(?:[A-Z][a-z ]+: [\w,. ]+)?/g, '')
      expect(shown.replaceAll('\n', ''), line[0]).not.toMatch(/[\p{Cc}\u202e]/u)
      if (!line.includes('--json')) expect(shown, line[0]).toContain('\\u001b]0;title')
    }
    expect(await laptop.json('find *name')).toEqual([path])
    expect(await laptop.ok('find *name')).toMatch(/^".*"\n$/)
    expect(await phone.ok(['cat', path])).toBe(`phone ${hostile}\n`)
  })
})
