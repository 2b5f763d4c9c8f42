// Builds dist/: the library with its declarations, and the command in dist/bin.
// With --keep-going, type errors are shown but do not fail the build.
import { spawnSync } from 'node:child_process'
import { rm } from 'node:fs/promises'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { bundleCommand } from './bundle-command.mjs'

const project = fileURLToPath(new URL('..', import.meta.url))
const dist = join(project, 'dist')
const require = createRequire(import.meta.url)
const typescript = require.resolve('typescript/package.json')
const tsc = join(dirname(typescript), require(typescript).bin.tsc)

await rm(dist, { recursive: true, force: true })

// To stderr, because `npm pack` runs this and its callers read its stdout.
const { status } = spawnSync(process.execPath, [tsc], { cwd: project, stdio: ['ignore', 2, 2] })
if (status !== 0 && !process.argv.includes('--keep-going')) process.exit(1)

// The command is no entry of the package, so only its bundle ships.
await rm(join(dist, 'cli'), { recursive: true, force: true })
await bundleCommand(join(dist, 'bin'))
