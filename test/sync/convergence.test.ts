import { checkSync, faultyRemote } from 'wnfs-sdk/testing'
import { expect, test } from 'vitest'
import { messages } from '../../src/sync/protocol/messages.ts'
import { whole } from '../../src/testing/sync-transport.ts'
import { encodeHeader } from '../../src/sync/protocol/wire.ts'
import { TestHost } from './helpers.ts'

test('replicas converge through a transport that drops, repeats, delays and cuts', async () => {
  const { faults } = await checkSync({ runs: Number(process.env.WNFS_SYNC_RUNS ?? 4), seed: 1 })
  expect(Math.min(...Object.values(faults))).toBeGreaterThan(3)
})

test('the check notices a host that acknowledges pushes and keeps none', async () => {
  const forgetful = () => {
    const host = new TestHost()
    host.through = async (route, body, next) => {
      const heads = await host.storage.heads()
      if (route !== 'push' || heads.length === 0) return next(body)
      return whole(encodeHeader(messages.pushAnswer, { accepted: true, heads, missing: [] }))
    }
    return host
  }
  await expect(checkSync({ runs: 3, seed: 1, remote: forgetful })).rejects.toThrow(
    /A new clone.*Replay with/s,
  )
})

test('chances that add up to more than one are refused', () => {
  expect(() => faultyRemote(new TestHost(), { drop: 0.9 })).toThrow('together at most 1')
})
