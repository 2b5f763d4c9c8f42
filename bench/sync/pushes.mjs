// How many one-file changes a relay takes in a second. The requests of one replica are recorded and then played
// to many file systems at once, so the clients cost next to nothing. A push counts with its negotiation.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { remote, Replica } from 'wnfs-sdk/sync'
import { contentOf, fill, pathOf, rounded } from './shared.mjs'

const TREE_FILES = 1000
const WRITERS = 16

export async function measurePushes({ relay, changes }) {
  const { first, later, root } = await record(await relay.open('recorded'), changes)
  const places = await Promise.all(
    Array.from({ length: WRITERS }, (_, index) => relay.open(`writer-${index}`)),
  )
  const agent = new Agent({ keepAlive: true })
  const playAll = (requests) => Promise.all(places.map((place) => play(requests, place, agent)))
  await playAll(first)
  const start = performance.now()
  await playAll(later)
  const seconds = (performance.now() - start) / 1000
  agent.destroy()

  for (const { url, token } of places) {
    const { fs } = await Replica.clone({ remotes: [remote(url, { token })] })
    assert.equal(fs.root.toString(), root.toString())
  }
  const name = `One-file pushes that one relay takes, from ${WRITERS} writers`
  return [{ name, value: rounded((WRITERS * changes) / seconds), unit: 'a second' }]
}

async function record({ url, token }, changes) {
  const real = remote(url, { token })
  const requests = []
  const recorder = {
    name: real.name,
    async request(route, body, options) {
      const bytes = await buffer(body)
      requests.push({ route, bytes })
      return real.request(
        route,
        (async function* () {
          yield bytes
        })(),
        options,
      )
    },
  }
  const replica = await Replica.create({ remotes: [recorder] })
  await fill(replica.fs, TREE_FILES)
  await replica.sync()
  const first = requests.splice(0)
  for (let change = 0; change < changes; change++) {
    await replica.fs.write(`/public/${pathOf(change % TREE_FILES)}`, contentOf(`change ${change}`))
    await replica.sync()
  }
  return { first, later: requests, root: replica.fs.root }
}

async function play(requests, { url, token }, agent) {
  const options = { method: 'POST', agent, headers: { authorization: `Bearer ${token}` } }
  for (const { route, bytes } of requests) {
    const [response] = await once(request(`${url}/v1/${route}`, options).end(bytes), 'response')
    assert.equal(response.statusCode, 200)
    await once(response.resume(), 'end')
  }
}
