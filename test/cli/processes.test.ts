// The bundled command, as real processes.
import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { FileSystem } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/node'
import { bundleCommand } from '../../scripts/bundle-command.mjs'
import { Machine } from './machine.ts'

// Below node_modules, so that the packages which the bundle leaves out are found.
const cache = fileURLToPath(new URL('../../node_modules/.cache', import.meta.url))
let bundle: string

beforeAll(async () => {
  mkdirSync(cache, { recursive: true })
  bundle = mkdtempSync(join(cache, 'wnfs-command-'))
  await bundleCommand(bundle)
})
afterAll(() => rmSync(bundle, { recursive: true, force: true }))

interface Ending {
  status: number | null
  stdout: string
  stderr: string
}

function start(machine: Machine, line: string): { child: ChildProcess; ending: Promise<Ending> } {
  const child = spawn(process.execPath, [join(bundle, 'wnfs.js'), ...line.split(' ')], {
    cwd: machine.folder,
    env: {},
  })
  const printed = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr'] as const)
    child[name].on('data', (chunk) => (printed[name] += chunk))
  return { child, ending: once(child, 'close').then(([status]) => ({ status, ...printed })) }
}

/** A seeded sequence in [0, 1). */
function randomFrom(seed: number): () => number {
  return () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647
}

test("the bundle gives the package's version, and carries the licences of what it includes", async () => {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
  expect(await start(new Machine(), '--version').ending).toEqual({
    status: 0,
    stdout: `${version}\n`,
    stderr: '',
  })
  const notices = readFileSync(join(bundle, 'THIRD-PARTY-NOTICES.txt'), 'utf8')
  expect(notices).toMatch(/==== commander [^]*?Permission is hereby granted/)
})

test('a reader that leaves early ends the command in silence', async () => {
  const machine = await Machine.withStore({ '/public/large': new Uint8Array(4_000_000) })
  const { child, ending } = start(machine, 'cat /public/large')
  child.stdout!.once('data', () => child.stdout!.destroy())
  expect(await ending).toMatchObject({ status: 0, stderr: '' })
})

test('Ctrl-C ends a write that is waiting for input, and nothing is written', async () => {
  const machine = await Machine.withStore()
  const { child, ending } = start(machine, 'write /public/a')
  // More than a pipe holds, so the command is reading by the time that this is taken.
  await new Promise((resolve) => child.stdin!.write(new Uint8Array(2_000_000), resolve))
  child.kill('SIGINT')
  expect(await ending).toMatchObject({ status: 1, stderr: 'error: Interrupted\n' })
  expect(await machine.json('ls /public')).toEqual([])
})

test('of several inits at once one wins, and the key in the store is its key', async () => {
  const machine = new Machine()
  const endings = await Promise.all([1, 2, 3].map(() => start(machine, 'init --json').ending))
  const codes = endings.map(({ stdout }): string => JSON.parse(stdout).error?.code ?? 'done')
  expect(codes.toSorted()).toEqual(['ALREADY_EXISTS', 'ALREADY_EXISTS', 'done'])
  expect(await machine.json('ls /private')).toEqual([])
})

test('processes that write, import and collect at once lose nothing', async () => {
  const machine = await Machine.withStore()
  machine.save('folder/file', 'content')
  const targets = ['/public', '/private'].flatMap((top) => [1, 2, 3].map((index) => `${top}/shared/${index}`))
  const writers = targets.map(async (target) => [
    await start(machine, `write ${target}/written folder/file`).ending,
    await start(machine, `import folder ${target}/imported`).ending,
  ])
  const collector = Promise.race(writers).then(() => start(machine, 'gc').ending)
  for (const ending of (await Promise.all([...writers, collector])).flat())
    expect(ending).toMatchObject({ status: 0 })

  for (const target of targets) {
    for (const name of ['written', 'imported/file'])
      expect(await machine.ok(`cat ${target}/${name}`)).toBe('content')
  }
  expect(await machine.json('conflicts')).toEqual([])
  await machine.ok('verify')
})

test.each([
  ['import', '/public', 40],
  ['import', '/private', 8],
  ['unpack', '/public', 40],
])('kill -9 during %s in %s leaves the old state or the new one', async (command, top, files) => {
  const [machine, random] = [await Machine.withStore(), randomFrom(20_261_220 + files)]
  const source = await machine.copy()
  const names = Array.from({ length: files }, (_, index) => `${index % 4}/${index}`)

  /** Makes the command line that brings every file to this round's content. */
  async function prepare(round: number): Promise<string> {
    for (const name of names) source.save(`tree/${name}`, `${round} ${name} `.repeat(round + 2000))
    const importing = `import ${source.path('tree')} ${top}/tree`
    if (command === 'import') return importing
    await source.ok(importing)
    return `unpack ${await source.pack()}`
  }

  async function storedRounds(): Promise<number[]> {
    const store = await openStore(machine.path('.wnfs'), { create: false })
    const fs = await FileSystem.open({ ...store, key: machine.read('.wnfs/key').toString() })
    const texts = await Promise.all(names.map((name) => fs.readText(`${top}/tree/${name}`)))
    await store.close()
    return [...new Set(texts.map((text) => parseInt(text)))]
  }

  // An undisturbed run shows when the work happens on this machine, so that the kills fall around it.
  const first = await prepare(0)
  const began = performance.now()
  expect((await start(machine, first).ending).status).toBe(0)
  const duration = performance.now() - began

  let [current, killed] = [0, 0]
  for (let round = 1; round <= Number(process.env.WNFS_TEST_KILLS ?? 4) || killed === 0; round++) {
    const { child, ending } = start(machine, await prepare(round))
    const timer = setTimeout(
      () => child.kill('SIGKILL'),
      (duration * (0.4 + 0.7 * random())) / (killed ? 1 : round),
    )
    const { status, stdout, stderr } = await ending
    clearTimeout(timer)
    expect([0, null], stderr).toContain(status)
    if (status === null) killed++

    const rounds = await storedRounds()
    const isAcknowledged = stdout !== ''
    expect(isAcknowledged ? [[round]] : [[current], [round]]).toContainEqual(rounds)
    current = rounds[0]
    await machine.ok('verify')
  }
  await machine.ok('gc')
  await machine.ok(await prepare(999))
  expect(await storedRounds()).toEqual([999])
})
