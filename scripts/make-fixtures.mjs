// Makes fixtures/ with the built package: `npm run fixtures`. Its keys and tokens protect nothing.
// fixtures/v1 stands for what a release wrote, so it is made only if it is absent.
import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { chmod, cp, mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { FileSystem, writeCar } from 'wnfs-sdk'
import { startRelay } from 'wnfs-sdk/relay'

const fixtures = fileURLToPath(new URL('../fixtures', import.meta.url))
const command = fileURLToPath(new URL('../dist/bin/wnfs.js', import.meta.url))
const SECTIONS = ['/public', '/private']
const SENDER = 'did:example:owner'

await mkdir(fixtures, { recursive: true })
await writeFile(join(fixtures, '.gitattributes'), '# Kept byte for byte.\n* -text\n')
await makeDivergedPair()
if (!existsSync(join(fixtures, 'v1'))) {
  const work = await mkdtemp(join(tmpdir(), 'wnfs-fixtures-'))
  await makeRelease(work, join(fixtures, 'v1')).finally(() => rm(work, { recursive: true }))
}

/** Both edit the shopping list. The laptop deletes a draft that the phone still has. */
async function makeDivergedPair() {
  const at = (time) => () => new Date(`2026-12-01T${time}:00Z`)
  const base = await FileSystem.create({ now: at('09:00') })
  await base.transaction(async (tx) => {
    await tx.write('/public/shopping.txt', 'bread\nmilk\n')
    await tx.write('/public/notes/draft.md', '# Draft\n')
    await tx.write('/public/notes/ideas.md', '# Ideas\n')
  })
  const { blockstore, root } = base

  const laptop = await FileSystem.open({ blockstore, root, now: at('10:00') })
  await laptop.write('/public/shopping.txt', 'bread\nmilk\ncoffee\n')
  await laptop.rm('/public/notes/draft.md')
  const phone = await FileSystem.open({ blockstore, root, now: at('11:00') })
  await phone.write('/public/shopping.txt', 'bread\noat milk\n')
  await phone.write('/public/notes/trip.md', '# Trip\n')

  for (const [name, fs] of Object.entries({ laptop, phone })) {
    await writeFile(join(fixtures, `${name}.car`), writeCar(blockstore, fs.root))
  }
}

async function makeRelease(work, destination) {
  const relay = await startRelay({ storage: join(work, 'relay') })
  const url = `${relay.url}/notes`
  const device = (name) => commandIn(work, { WNFS_STORE: name, WNFS_TOKEN: relay.adminToken })
  const [owner, other, recipient] = ['owner', 'other', 'recipient'].map(device)
  let merged, pushed, token
  try {
    await owner('init --deletes apply --pretty')
    await writeSample(join(work, 'sample'))
    for (const top of SECTIONS) await owner(`import sample ${top}`)
    await owner(`sync ${url}`)
    await other(`clone ${url} --key-file owner/key`)

    await writeBoth(other, 'overridden.txt', 'overridden\n')
    await other('sync')
    await writeBoth(owner, 'forced.txt', 'forced\n')
    await owner('sync --force')
    await other('sync')

    await owner('key derive /private/photos -o rotated-out.key')
    await owner('key rotate /private/photos')
    await owner('write /private/photos/second.txt', 'second\n')
    await owner('key derive /private/photos --snapshot -o snapshot.key')
    await recipient('init')
    await recipient('share publish laptop')
    await recipient('pack -o recipient.car')
    await owner(`share send /private/photos recipient.car --sender ${SENDER}`)
    await owner('write /private/photos/third.txt', 'third\n')

    for (const name of ['conflict.txt', 'resolved.txt']) {
      await writeBoth(owner, name, 'owner\n')
      await writeBoth(other, name, 'other\n')
    }
    await owner('pack -o left.car')
    await other('pack -o right.car')
    merged = (await owner('merge right.car')).root
    for (const top of SECTIONS) await owner(`resolve ${top}/resolved.txt --file -`, 'settled\n')
    pushed = (await owner('sync')).root
    token = (await owner(`token ${url} --access read --label fixture`)).token
  } finally {
    await relay.close()
  }

  // Past one block in each section, so that both chunked forms are covered. Last, so that few files hold it.
  await writeBoth(owner, 'large.txt', 'wnfs'.repeat(66_000))

  const manifest = {
    root: (await owner('pack -o owner.car')).root,
    merged,
    relay: { name: 'notes', root: pushed, token },
    sender: SENDER,
    ...expectations(),
  }
  const cars = ['owner.car', 'left.car', 'right.car']
  for (const name of ['owner', 'recipient', 'relay', ...cars, 'rotated-out.key', 'snapshot.key']) {
    const filter = (file) => !/(lock\.mdb|gate\.mdb|-lock|leases)$/.test(file)
    await cp(join(work, name), join(destination, name), { recursive: true, filter })
  }
  await writeFile(join(destination, 'manifest.json'), `${JSON.stringify(manifest, undefined, 2)}\n`)
}

/** Stated here and not read back, so that the manifest is no copy of a mistake. */
function expectations() {
  const common = {
    'forced.txt': 'forced\n',
    'resolved.txt': 'settled\n',
    'photos/first.txt': 'first\n',
    'run.sh': '#!/bin/sh\n',
  }
  return {
    files: {
      '/public': common,
      '/private': { ...common, 'photos/second.txt': 'second\n', 'photos/third.txt': 'third\n' },
    },
    inEachSection: {
      directories: ['empty', 'photos'],
      executable: 'run.sh',
      symlink: { path: 'link', target: 'photos/first.txt' },
      large: { path: 'large.txt', text: 'wnfs', times: 66_000 },
      conflict: { path: 'conflict.txt', versions: ['other\n', 'owner\n'] },
      overridden: { path: 'overridden.txt', text: 'overridden\n' },
    },
    keys: {
      'rotated-out.key': ['first.txt'],
      'snapshot.key': ['first.txt', 'second.txt'],
    },
    shared: ['first.txt', 'second.txt', 'third.txt'],
  }
}

async function writeSample(folder) {
  const files = { 'photos/first.txt': 'first\n', 'run.sh': '#!/bin/sh\n' }
  for (const [name, text] of Object.entries(files)) {
    await mkdir(dirname(join(folder, name)), { recursive: true })
    await writeFile(join(folder, name), text)
  }
  await mkdir(join(folder, 'empty'))
  await chmod(join(folder, 'run.sh'), 0o755)
  await symlink('photos/first.txt', join(folder, 'link'))
}

async function writeBoth(wnfs, name, text) {
  for (const top of SECTIONS) await wnfs(`write ${top}/${name}`, text)
}

function commandIn(cwd, env) {
  return async (line, input) => {
    const running = promisify(execFile)(process.execPath, [command, ...line.split(' '), '--json'], {
      cwd,
      env,
    })
    running.child.stdin.end(input)
    return JSON.parse((await running).stdout)
  }
}
