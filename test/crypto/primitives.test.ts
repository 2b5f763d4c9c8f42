import { blake3 } from '@noble/hashes/blake3.js'
import { describe, expect, test } from 'vitest'
import { toBinary, utf8 } from '../../src/blocks/bytes.ts'
import { loadOn, PLATFORMS } from './platforms.ts'
import { fromHex, seededBytes } from './seeded.ts'

const node = await loadOn('node')
const portable = await loadOn('portable')
const key = seededBytes('key')
const LENGTHS = [1, 7, 8, 9, 16, 32, 41, 63, 64, 65, 507, 5000]

/** A view at an odd offset in a larger buffer, as stores and parsers hand them out. */
function misaligned(bytes: Uint8Array): Uint8Array {
  return Buffer.concat([Buffer.of(1), bytes, Buffer.of(2)]).subarray(1, -1)
}

test('both paths export the same', () => {
  expect(Object.keys(portable.primitives).sort()).toEqual(Object.keys(node.primitives).sort())
  expect(portable.wrapper).not.toBe(node.wrapper)
})

test.each(LENGTHS)('both paths agree on %i bytes', (length) => {
  const plain = seededBytes(length, length)
  expect(portable.sha256(plain)).toEqual(node.sha256(plain))
  expect(portable.wrap(key, plain)).toEqual(node.wrap(key, plain))
  expect(portable.unseal(key, node.seal(key, plain))).toEqual(plain)
  expect(node.unseal(key, portable.seal(key, plain))).toEqual(plain)
})

describe.each(PLATFORMS)('on the %s path', (platform) => {
  const sdk = { node, portable }[platform]

  test('SHA-256 gives the digest of FIPS 180-4, whole or in pieces', () => {
    const digest = fromHex('ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad')
    const hash = sdk.createSha256()
    for (const piece of ['a', '', 'bc']) hash.update(utf8(piece))
    expect(hash.digest()).toEqual(digest)
    expect(sdk.sha256(utf8('abc'))).toEqual(digest)
    expect(sdk.primitives.sha256Binary(utf8('abc'))).toBe(toBinary(digest))
  })

  test('a context that is kept between calls gives the keys of a fresh one', () => {
    for (const length of LENGTHS) {
      const data = seededBytes(length, length)
      for (const context of ['one', 'two']) {
        expect(sdk.deriveKey(context, data)).toEqual(blake3(data, { context: utf8(context) }))
      }
    }
  })

  test('one wrapper serves many inputs', () => {
    const wrap = sdk.wrapper(key)
    for (const length of LENGTHS) {
      const plain = seededBytes(length, length)
      expect(wrap(plain)).toEqual(sdk.wrap(key, plain))
      expect(sdk.unwrap(key, wrap(plain))).toEqual(plain)
    }
  })

  test('sealing takes a new nonce each time, and empty input too', () => {
    const empty = new Uint8Array()
    expect(sdk.seal(key, empty)).not.toEqual(sdk.seal(key, empty))
    expect(sdk.unseal(key, sdk.seal(key, empty))).toEqual(empty)
  })

  test('another key, a changed byte or a cut opens nothing', () => {
    for (const [close, open] of [
      [sdk.seal, sdk.unseal],
      [sdk.wrap, sdk.unwrap],
    ] as const) {
      const closed = close(key, seededBytes('plain', 20))
      expect(open(seededBytes('other'), closed)).toBeUndefined()
      for (let i = 0; i < closed.length; i++) {
        expect(open(key, closed.with(i, closed[i] ^ 1))).toBeUndefined()
        expect(open(key, closed.subarray(0, i))).toBeUndefined()
      }
    }
  })

  test('inputs may be views, and results are plain arrays with a buffer of their own', () => {
    const plain = seededBytes('plain', 37)
    const sealed = sdk.seal(misaligned(key), misaligned(plain))
    const wrapped = sdk.wrap(misaligned(key), misaligned(plain))
    const opened = [
      sdk.unseal(misaligned(key), misaligned(sealed))!,
      sdk.unwrap(misaligned(key), misaligned(wrapped))!,
    ]
    expect(opened).toEqual([plain, plain])
    const name = new sdk.Names(sdk.defaultSetup()).add(sdk.defaultSetup().generator, key)
    const digests = [
      sdk.sha256(plain),
      sdk.createSha256().digest(),
      sdk.blake3(plain),
      sdk.deriveKey('one', plain),
    ]
    for (const result of [sealed, wrapped, name, sdk.randomBytes(9), ...opened, ...digests]) {
      expect(result.constructor).toBe(Uint8Array)
      expect(result.buffer.byteLength).toBe(result.length)
    }
  })

  test('random bytes go on past what one system call gives', () => {
    expect(new Set(sdk.randomBytes(70_000).subarray(-1000)).size).toBeGreaterThan(100)
  })
})
