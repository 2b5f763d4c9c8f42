import { expect, test } from 'vitest'
import { linkFor, RAW } from '../../../src/blocks/link.ts'
import {
  decryptShare,
  encryptShare,
  generateExchangeKey,
  modulusOf,
} from '../../../src/private/keys/exchange-key.ts'
import { seededBytes } from '../../crypto/seeded.ts'

const key = { label: seededBytes(1), content: linkFor(RAW, seededBytes(2)), snapshotKey: seededBytes(3) }
const { modulus, privateKey } = await generateExchangeKey()
const share = await encryptShare(modulus, key)
const INVALID_KEY = { name: 'WnfsError', code: 'INVALID_KEY' }

test('a share opens with the private key, also one that was saved as JSON', async () => {
  const saved = JSON.parse(JSON.stringify(privateKey))
  expect(modulusOf(saved)).toEqual(modulus)
  expect(await decryptShare(saved, share)).toEqual(key)
})

test("another device's share, and bytes that are none, give nothing", async () => {
  const other = await generateExchangeKey()
  expect(await decryptShare(other.privateKey, share)).toBeUndefined()
  for (const length of [0, 255, 256, 5000])
    expect(await decryptShare(privateKey, seededBytes(4, length))).toBeUndefined()
})

test('nothing is encrypted for a modulus that is short, padded or even', async () => {
  for (const bad of [new Uint8Array(), modulus.subarray(128), modulus.with(0, 0), modulus.with(255, 2)]) {
    await expect(encryptShare(bad, key)).rejects.toMatchObject(INVALID_KEY)
  }
})

test('a bad private key is an error, not an absent share', async () => {
  const faults = [{ kty: 'EC' }, { e: 'Aw' }, { n: '!' }, { n: 'AQAB' }, { d: undefined }, { p: undefined }]
  for (const bad of [null, 'text', {}, ...faults.map((fault) => ({ ...privateKey, ...fault }))]) {
    await expect(decryptShare(bad as JsonWebKey, share)).rejects.toMatchObject(INVALID_KEY)
  }
})
