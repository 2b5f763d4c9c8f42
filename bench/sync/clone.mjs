// A whole process clones the same files onto the disk, from a server on loopback that is already running.
// Ours writes no working folder, so its like is `git clone --bare`. Memory is the peak resident size that
// GNU time reports: for git that of its largest process, and for ours with the mapped pages of the store.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFile, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { FileSystem, verify } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/node'
import { remote, Replica } from 'wnfs-sdk/sync'
import { Daemons, freePorts, LOOPBACK, run } from '../../scripts/servers/processes.mjs'
import { contentOf, fill, pathOf, percentile, WORKER } from './shared.mjs'

const RUNS = 3
const env = { ...process.env, GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1' }
const git = async (...args) => (await run('git', args, { env })).trim()

export async function measureClone({ relay, folder, files }) {
  const target = join(folder, 'clone')
  const ours = await cloneOurs(await relay.open('clone'), target, files)
  const daemons = new Daemons(folder)
  try {
    const { url, commit } = await serveGit(folder, files, daemons)
    const check = async () => assert.equal(await git('-C', target, 'rev-parse', 'HEAD'), commit)
    const rows = []
    for (const command of [
      ['git', 'clone', '--bare'],
      ['git', 'clone'],
    ]) {
      const theirs = await timeRuns([...command, '--quiet', url, target], env, target, check)
      const [name, peer] = [`Clone ${files.toLocaleString('en')} files of 1 KiB`, command.join(' ')]
      rows.push(
        { name: `${name}, time`, value: ours.seconds, unit: 's', peer, peerValue: theirs.seconds },
        {
          name: `${name}, peak memory`,
          value: ours.mebibytes,
          unit: 'MiB',
          peer,
          peerValue: theirs.mebibytes,
        },
      )
    }
    return rows
  } finally {
    await daemons.stop()
  }
}

async function cloneOurs({ url, token }, target, files) {
  const origin = await Replica.create({ remotes: [remote(url, { token })], compact: true })
  await fill(origin.fs, files)
  const { root } = await origin.sync()
  const command = [process.execPath, fileURLToPath(WORKER), 'clone', url, target]
  return timeRuns(command, { ...env, WNFS_TOKEN: token }, target, async () => {
    const store = await openStore(target, { create: false })
    const fs = await FileSystem.open(store)
    assert.equal(fs.root.toString(), root.toString())
    assert.deepEqual((await verify(store.blockstore, root)).problems, [])
    assert.ok(contentOf(files - 1).equals(await fs.read(`/public/${pathOf(files - 1)}`)))
    await store.close()
  })
}

/** One packed commit behind `git daemon`. */
async function serveGit(folder, files, daemons) {
  const origin = join(folder, 'origin.git')
  await git('init', '--bare', '--initial-branch=main', origin)
  const input = [Buffer.from('commit refs/heads/main\ncommitter bench <> 0 +0000\ndata 0\n')]
  for (let file = 0; file < files; file++) {
    input.push(Buffer.from(`M 644 inline ${pathOf(file)}\ndata 1024\n`), contentOf(file))
  }
  execFileSync('git', ['-C', origin, 'fast-import', '--quiet'], { env, input: Buffer.concat(input) })
  await git('-C', origin, 'repack', '-ad')

  const [port] = await freePorts(1)
  const options = [`--listen=${LOOPBACK}`, `--port=${port}`, `--base-path=${folder}`, '--export-all', origin]
  daemons.start(join(await git('--exec-path'), 'git-daemon'), options, { env })
  const url = `git://${LOOPBACK}:${port}/origin.git`
  await daemons.waitFor('git daemon', () => git('ls-remote', url))
  return { url, commit: await git('-C', origin, 'rev-parse', 'HEAD') }
}

async function timeRuns(command, environment, target, check) {
  const [seconds, mebibytes] = [[], []]
  const report = `${target}.time`
  for (let round = 0; round < RUNS; round++) {
    const start = performance.now()
    await run('time', ['--format=%M', `--output=${report}`, ...command], { env: environment })
    seconds.push((performance.now() - start) / 1000)
    mebibytes.push(Number(await readFile(report, 'utf8')) / 1024)
    await check()
    await rm(target, { recursive: true })
  }
  return { seconds: percentile(seconds, 0.5), mebibytes: percentile(mebibytes, 0.5) }
}
