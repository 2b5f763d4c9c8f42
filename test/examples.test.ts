import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { expect, onTestFinished, test } from 'vitest'
import { sourceEntries } from './support/source-entries.ts'

const project = fileURLToPath(new URL('..', import.meta.url))

const OUTPUTS: Record<string, string[]> = {
  'basics.mjs': [
    "Diary: [ '/private/diary/monday.txt', '/private/diary/tuesday.txt' ]",
    'Monday now: Rain, then sun',
    'Monday before: Rain',
    'With the key: Fog',
    'Without it: Hello',
    'But /private is KEY_REQUIRED',
  ],
  'compare-and-merge.mjs': [
    'Laptop is Ahead',
    'Then it is DivergedAt',
    'Phone modified /public/list.txt',
    'Phone added /public/photo.txt',
    'Either order gives one root: true',
    "Conflict at /public/list.txt [ 'milk, bread', 'oat milk' ]",
    'Phone reads: oat milk, bread',
    'Now they are InSync',
  ],
  'private-sharing.mjs': [
    "Shared: [ '/shared/trip/plan.txt' ] Go north",
    "After an edit: [ '/shared/trip/plan.txt' ] Go north by train",
    "After rotating: [ '/shared/trip/plan.txt' ] Go north by train",
  ],
  'sync.mjs': [
    'Phone reads: Buy milk',
    'Laptop has: /private/from-laptop.txt /private/from-phone.txt /private/todo.txt',
    'One root: true',
  ],
}

test.each(readdirSync(join(project, 'examples')).filter((name) => name.endsWith('.mjs')))(
  '%s',
  async (name) => {
    // Under node_modules, so that the bundle finds the package's dependencies.
    const cache = join(project, 'node_modules/.cache')
    mkdirSync(cache, { recursive: true })
    const outfile = join(mkdtempSync(join(cache, 'example-')), name)
    onTestFinished(() => rmSync(join(outfile, '..'), { recursive: true }))
    await build({
      entryPoints: [join(project, 'examples', name)],
      outfile,
      bundle: true,
      platform: 'node',
      format: 'esm',
      packages: 'external',
      ...sourceEntries,
    })
    const { stdout, stderr } = await promisify(execFile)(process.execPath, [outfile], { env: {} })
    expect(stderr).toBe('')
    expect(stdout.trimEnd().split('\n')).toEqual(OUTPUTS[name])
  },
)
