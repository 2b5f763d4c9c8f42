// Commands that go on running beside a test, such as a relay.
import { expect, onTestFinished, vi } from 'vitest'
import { MemoryBlockstore, readCar } from 'wnfs-sdk'
import { type Remote, remote, Replica } from 'wnfs-sdk/sync'
import { Machine, type Outcome } from './machine.ts'

export const ADMIN = { WNFS_TOKEN: 'the-admin-token-of-this-test-relay' }
export const PATIENCE = { timeout: 60_000 }

/** Starts a command that goes on, and resolves once it has printed a match. */
export async function started(machine: Machine, line: string, ready: RegExp, env?: Record<string, string>) {
  const controller = new AbortController()
  let printed = ''
  const ending = machine.run(line, { env, signal: controller.signal, onOutput: (text) => (printed = text) })
  const stop = (): Promise<Outcome> => (controller.abort(), ending)
  onTestFinished(() => stop().then(() => {}))
  await vi.waitFor(() => expect(printed).toMatch(ready), PATIENCE)
  return { match: ready.exec(printed)![0], stop }
}

export async function relay(machine = new Machine(), flags = '') {
  const { match, stop } = await started(
    machine,
    `serve --port 0 ${flags}`,
    /http:\/\/127\.0\.0\.1:\d+/,
    ADMIN,
  )
  return { url: `${match}/notes`, stop }
}

/** Two devices with these files, which both know one relay. */
export async function syncedPair(files: Record<string, string>, flags = ''): Promise<[Machine, Machine]> {
  const { url } = await relay()
  const laptop = await Machine.withStore(files, flags)
  const phone = await laptop.copy()
  for (const machine of [laptop, phone]) await machine.ok(`sync ${url}`, { env: ADMIN })
  return [laptop, phone]
}

/** Leaves one head for each device at the relay: none pushes before all have looked what is there. */
export async function pushApart(url: string, machines: Machine[]): Promise<void> {
  const direct = remote(url, { token: ADMIN.WNFS_TOKEN })
  let [waiting, release] = [0, (): void => {}]
  const allHaveLooked = new Promise<void>((resolve) => (release = resolve))
  const request: Remote['request'] = async (route, body, options) => {
    if (route === 'push') {
      if (++waiting === machines.length) release()
      await allHaveLooked
    }
    return direct.request(route, body, options)
  }
  const push = async (machine: Machine): Promise<void> => {
    const blockstore = new MemoryBlockstore()
    const { root } = await readCar((await machine.run('pack -o -')).bytes, blockstore)
    await (await Replica.open({ blockstore, root, remotes: [{ name: url, request }] })).sync()
  }
  await Promise.all(machines.map(push))
}
