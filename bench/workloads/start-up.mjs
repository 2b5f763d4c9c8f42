// Short commands as whole processes, in turn with a Node that does nothing.
import assert from 'node:assert/strict'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { FileSystem, writeCar } from 'wnfs-sdk'
import { openStore } from 'wnfs-sdk/node'
import { run } from '../clock.mjs'
import { tree } from '../data.mjs'
import { commit } from '../libraries/ours.mjs'
import { WNFS } from '../programs.mjs'

export async function startUp({ folder }) {
  const store = await openStore(join(folder, '.wnfs'))
  const fs = await FileSystem.create(store)
  await commit(fs, 'public', tree(10))
  const older = fs.root
  await fs.write('/public/new', 'new')
  await writeFile(join(folder, 'older.car'), writeCar(store.blockstore, older))
  await writeFile(join(folder, 'newer.car'), writeCar(store.blockstore, fs.root))
  await store.close()

  function timeCompare(...roots) {
    const { milliseconds, text } = run([...WNFS, 'compare', ...roots, '--json'], { cwd: folder })
    assert.equal(JSON.parse(text).order, 'Ahead')
    return milliseconds
  }
  return async () => {
    const version = run([...WNFS, '--version'])
    assert.match(version.text, /\d+\.\d+\.\d+/)
    return {
      bare: run([process.execPath, '--eval', '0']).milliseconds,
      version: version.milliseconds,
      cars: timeCompare('newer.car', 'older.car'),
      store: timeCompare('HEAD', older.toString()),
    }
  }
}
