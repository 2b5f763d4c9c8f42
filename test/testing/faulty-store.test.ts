import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { describe, expect, test } from 'vitest'
import { MemoryBlockstore } from 'wnfs-sdk'
import { type Fault, FaultyBlockstore } from 'wnfs-sdk/testing'

const bytesOf = (n: number): Uint8Array => Uint8Array.of(n, n, n)
const cidOf = (n: number): CID => CID.createV1(0x55, identity.digest(bytesOf(n)))

describe('FaultyBlockstore', () => {
  test('lets `after` calls through and strikes `times` calls', async () => {
    const store = new FaultyBlockstore()
    const error = new Error('no room')
    store.cue({ on: 'put', effect: 'fail', after: 1, times: 2, error })
    const outcomes = await Promise.all(
      [0, 1, 2, 3].map((n) => store.put(cidOf(n), bytesOf(n)).catch((thrown) => thrown)),
    )
    expect(outcomes).toEqual([undefined, error, error, undefined])
    expect(await Promise.all([0, 1, 2, 3].map((n) => store.has(cidOf(n))))).toEqual([
      true,
      false,
      false,
      true,
    ])
    expect(store.calls).toEqual({ get: 0, put: 4, has: 4 })
  })

  test('drops and corrupts the named block only, until it is cleared', async () => {
    const store = new FaultyBlockstore()
    for (const n of [1, 2, 3]) await store.put(cidOf(n), bytesOf(n))
    store.cue({ on: 'get', effect: 'drop', cid: cidOf(1) })
    store.cue({ on: 'get', effect: 'corrupt', cid: cidOf(2) })
    const read = (): Promise<unknown[]> => Promise.all([1, 2, 3].map((n) => store.get(cidOf(n))))
    expect(await read()).toEqual([undefined, Uint8Array.of(2, 3, 2), bytesOf(3)])
    store.clear()
    expect(await read()).toEqual([1, 2, 3].map(bytesOf))
  })

  test("damages what a put stores, and never the caller's bytes", async () => {
    const inner = new MemoryBlockstore()
    const store = new FaultyBlockstore(inner)
    store.cue({ on: 'put', effect: 'drop', times: 1 })
    store.cue({ on: 'put', effect: 'corrupt' })
    const bytes = Buffer.from(bytesOf(2))
    await store.put(cidOf(1), bytesOf(1))
    await store.put(cidOf(2), bytes)
    expect(inner.has(cidOf(1))).toBe(false)
    expect([...inner.get(cidOf(2))]).toEqual([2, 3, 2])
    expect([...bytes]).toEqual([2, 2, 2])
  })

  test('refuses a cue that could never strike', () => {
    const misspelt = { on: 'write', effect: 'fail' } as unknown as Fault
    expect(() => new FaultyBlockstore().cue(misspelt)).toThrow(
      expect.objectContaining({ code: 'INVALID_ARGUMENT' }),
    )
  })
})
