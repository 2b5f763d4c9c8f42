// From the call of `write` on one live replica until another has read the file. Both stores are on disk.
import assert from 'node:assert/strict'
import { EventEmitter, once } from 'node:events'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { openStore } from 'wnfs-sdk/node'
import { remote, Replica } from 'wnfs-sdk/sync'
import { fill, percentile } from './shared.mjs'

const TREE_FILES = 1000
const WARM_UP_CHANGES = 10

export async function measureLatency({ relay, folder, changes }) {
  const { url, token } = await relay.open('latency')
  const remotes = [remote(url, { token })]
  const stores = [await openStore(join(folder, 'writer')), await openStore(join(folder, 'reader'))]
  const writer = await Replica.create({ ...stores[0], remotes, deletes: 'apply' })
  await fill(writer.fs, TREE_FILES)
  await writer.sync()
  const reader = await Replica.clone({ ...stores[1], remotes, key: writer.fs.key })
  const events = new EventEmitter()
  const unwatch = reader.fs.on('change', () => events.emit('change'))

  async function timeChange(path, text) {
    while ([writer, reader].some(({ status }) => status.state !== 'ready')) await delay(5)
    const changed = once(events, 'change', { signal: AbortSignal.timeout(20_000) })
    const start = performance.now()
    await writer.fs.write(path, text)
    await changed
    assert.equal(await reader.fs.readText(path), text)
    return performance.now() - start
  }

  try {
    for (const replica of [writer, reader]) replica.start()
    const rows = []
    for (const section of ['public', 'private']) {
      const times = []
      for (let change = -WARM_UP_CHANGES; change < changes; change++) {
        const time = await timeChange(`/${section}/notes/${Math.abs(change) % 20}`, `change ${change}`)
        if (change >= 0) times.push(time)
      }
      const name = `A ${section} change reaches another live replica`
      rows.push(
        { name: `${name}, median`, value: percentile(times, 0.5), unit: 'ms' },
        { name: `${name}, 95th percentile`, value: percentile(times, 0.95), unit: 'ms' },
      )
    }
    return rows
  } finally {
    unwatch()
    await Promise.all([writer.pause(), reader.pause()])
    for (const store of stores) await store.close()
  }
}
