// The command keeps keys, remotes and tokens in a store. The other build's command goes on from them.
import { execFile } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { bundleCommand } from '../../scripts/bundle-command.mjs'
import { type Build, pairs, released } from './builds.ts'
import { adminToken, relayOf, scratchFolder } from './scratch.ts'

// Below node_modules, so that the packages which the bundle leaves out are found.
const bundle = mkdtempSync(join(import.meta.dirname, '../../node_modules/.cache/wnfs-today-'))
beforeAll(() => bundleCommand(bundle))
afterAll(() => rmSync(bundle, { recursive: true, force: true }))

function commandOf(build: Build, cwd: string) {
  const program = released.find((release) => release === build)?.command ?? join(bundle, 'wnfs.js')
  return async (line: string, env = {}): Promise<string> =>
    (await promisify(execFile)(process.execPath, [program, ...line.split(' ')], { cwd, env })).stdout
}

test.each(pairs)(
  'a store set up by the command of %s is used by that of %s',
  async (_first, _second, ...builds) => {
    const [folder, { url }] = [scratchFolder(), await relayOf(builds[0])]
    const [first, second] = builds.map((build) => commandOf(build, folder))
    writeFileSync(join(folder, 'note'), 'Call the bank')
    await first('init')
    await first('write /private/notes/a note')
    await first('share publish laptop')
    await first('share send /private/notes HEAD --sender me')
    await first(`sync ${url}`, { WNFS_TOKEN: await first(`token ${url}`, { WNFS_TOKEN: adminToken }) })

    expect(await second('cat /private/notes/a')).toBe('Call the bank')
    await second('share receive HEAD --sender me -o shared.key')
    expect(await second('cat /private/a --key-file shared.key')).toBe('Call the bank')
    await second('mv /private/notes/a /public/a')
    await second('sync')
    expect(await first(`cat /public/a --root ${url}`)).toBe('Call the bank')
  },
)
