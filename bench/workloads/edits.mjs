// What each of some edits adds to a store, in KB. Sizes do not depend on the machine, so each is measured once.
import assert from 'node:assert/strict'
import { appendFileSync, mkdirSync, renameSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { FileSystem, MemoryBlockstore } from 'wnfs-sdk'
import { exportFolder, importFolder } from 'wnfs-sdk/node'
import { peer, Replica } from 'wnfs-sdk/sync'
import { run, timeEach } from '../clock.mjs'
import { noise, prose } from '../data.mjs'
import { bytesIn, SNAPSHOTTERS } from '../libraries/snapshots.mjs'

function put(source, path, bytes) {
  mkdirSync(dirname(join(source, path)), { recursive: true })
  writeFileSync(join(source, path), bytes)
}

function putSmallFiles(source, count) {
  for (let index = 0; index < count; index++)
    put(source, `notes/${index}.txt`, prose(`${index}`, 1000).join(''))
}

/** Each fills a folder, and then yields after each edit of it. */
const EDITS = {
  *insertions(source, sized) {
    const lines = prose('large', 5_000_000)
    for (let count = 0; count <= sized(200); count++) {
      put(source, 'text', lines.join(''))
      yield
      lines.splice((count * 7919) % lines.length, 0, `Inserted line ${count}\n`)
    }
  },
  *append(source) {
    put(source, 'log', noise('log', 16 * 2 ** 20))
    yield
    appendFileSync(join(source, 'log'), 'fourteen bytes')
    yield
  },
  *among200(source) {
    yield* oneAmong(source, 200)
  },
  *among5000(source, sized) {
    yield* oneAmong(source, sized(5000))
  },
  *rename(source) {
    for (let index = 0; index < 20; index++) put(source, `old/${index}`, noise(`${index}`, 2 ** 20))
    yield
    renameSync(join(source, 'old'), join(source, 'new'))
    yield
  },
}

function* oneAmong(source, count) {
  putSmallFiles(source, count)
  yield
  put(source, 'notes/7.txt', prose('edited', 1000).join(''))
  yield
}

class CountingStore extends MemoryBlockstore {
  bytes = 0

  put(cid, bytes) {
    if (!this.has(cid)) this.bytes += bytes.length
    super.put(cid, bytes)
  }
}

/** A side is a peer's name, or a section with `-default` after it for the default format. */
async function keeperOf(side, place, source) {
  if (side === 'restic' || side === 'git')
    return {
      ...SNAPSHOTTERS[side](place, source),
      size: () => bytesIn(side === 'git' ? join(place, 'objects') : place),
    }
  const [section, format] = side.split('-')
  const blockstore = new CountingStore()
  const fs = await FileSystem.create({ blockstore, compact: !format })
  return {
    snapshot: () => importFolder(fs, source, `/${section}/tree`),
    restore: (target) => exportFolder(fs, `/${section}/tree`, target),
    size: () => blockstore.bytes,
  }
}

export async function storedByEdits({ side, folder, sized }) {
  const measures = {}
  for (const [name, edits] of Object.entries(EDITS)) {
    const [source, place, target] = ['source', 'store', 'target'].map((part) =>
      join(folder, `${name}-${part}`),
    )
    mkdirSync(source)
    const keeper = await keeperOf(side, place, source)
    let before
    for (const _ of edits(source, sized)) {
      await keeper.snapshot()
      before ??= keeper.size()
    }
    measures[name] = (keeper.size() - before) / 1000
    await keeper.restore(target)
    run(['diff', '--recursive', source, target])
  }
  return () => measures
}

/** One small file is written in a wide private directory. */
export async function wideDirectory({ side, sized }) {
  const blockstore = new CountingStore()
  const fs = await FileSystem.create({ blockstore, compact: true })
  const count = sized(side === 'small' ? 5000 : 100_000)
  await fs.transaction(async (tx) => {
    for (let index = 0; index < count; index++) await tx.write(`/private/notes/${index}.txt`, `Note ${index}`)
  })
  let saves = 0
  return async () => {
    const [bytesBefore, savesBefore] = [blockstore.bytes, saves]
    const save = () =>
      fs.write(`/private/notes/${(++saves * 7919) % count}.txt`, prose(`${saves}`, 1000).join(''))
    const time = await timeEach(save)
    assert.equal(
      await fs.readText(`/private/notes/${(saves * 7919) % count}.txt`),
      prose(`${saves}`, 1000).join(''),
    )
    return { time, stored: (blockstore.bytes - bytesBefore) / (saves - savesBefore) / 1000 }
  }
}

/** A note grows to 50 KB in 500 saves, and another device clones and reads it. */
export async function savedNote({ side, sized }) {
  const isDefault = side.endsWith('-default')
  const fs = await FileSystem.create({ compact: !isDefault })
  const text = prose('note', 50_000).join('')
  const saves = sized(500)
  for (let save = 1; save <= saves; save++)
    await fs.write('/private/note', text.slice(0, (save * text.length) / saves))
  const clone = await Replica.clone({
    remotes: [peer(fs)],
    key: fs.key,
    content: isDefault ? 'local' : 'on-demand',
  })
  assert.equal(await clone.fs.readText('/private/note'), text)
  return () => ({ received: clone.status.counters.bytesReceived / 1000 })
}
