import { decode } from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { decodeCbor, encodeCbor } from '../../src/blocks/cbor.ts'
import { linkFor, RAW } from '../../src/blocks/link.ts'
import { searchKeys } from '../../src/crypto/blake3.ts'
import type { Ratchet } from '../../src/private/keys/ratchet.ts'
import { loadOn, PLATFORMS } from '../crypto/platforms.ts'

const bytes = (text: string): Uint8Array => new Uint8Array(Buffer.from(text, 'hex'))

const vectors = JSON.parse(
  readFileSync(new URL('../../../shared/interop/vectors.json', import.meta.url), 'utf8'),
  (field, value) =>
    typeof value === 'string' && field !== 'context' && /^([\da-f]{2})*$/.test(value) ? bytes(value) : value,
)

/** Fails if a group has gone missing, where a loop over it would pass. */
function group(name: string) {
  expect(vectors[name].length).toBeGreaterThan(0)
  return vectors[name]
}

describe.each(PLATFORMS)('on the %s path', async (platform) => {
  const sdk = await loadOn(platform)
  const names = new sdk.Names(vectors.setup)

  test('the path is the one asked for', () => {
    expect(sdk.wrapper).toBe(sdk.primitives.wrapper)
  })

  test('the default modulus is that of rs-wnfs', () => {
    expect(sdk.defaultSetup().modulus).toEqual(vectors.setup.modulus)
  })

  test('hashToPrime', () => {
    for (const { context, input, length, prime } of group('hashToPrime')) {
      // The format has only 32-byte primes. A shorter vector still checks the counter and the test.
      const found =
        length === 32
          ? sdk.hashToPrime(context, input)
          : searchKeys(context, input, (key) => {
              key.copyWithin(32 - length, 0, length).fill(0, 0, 32 - length)[31] |= 1
              return sdk.isPrime(key)
            }).slice(32 - length)
      expect(found).toEqual(prime)
    }
  })

  test('accumulators and labels', () => {
    for (const { base, segments, result, label } of group('accumulatorAdd')) {
      expect(segments.reduce((name: Uint8Array, prime: Uint8Array) => names.add(name, prime), base)).toEqual(
        result,
      )
      expect(sdk.labelOf(result)).toEqual(label)
    }
  })

  test('share names', () => {
    const modulus = vectors.hashToPrime[2].input
    expect(names.share('did:example:sender', modulus, 258)).toEqual(vectors.accumulatorAdd[0].result)
  })

  test('new ratchets', () => {
    for (const { seed, mediumSteps, smallSteps, ratchet } of group('ratchetFromSeed')) {
      expect(sdk.advance(sdk.ratchetOrigin(seed), mediumSteps * 256 + smallSteps)).toEqual(ratchet)
    }
  })

  test('ratchet steps', () => {
    for (const { from, steps, to } of group('ratchetStep')) {
      expect(sdk.advance(from, steps)).toEqual(to)
      expect(sdk.distance(from, to)).toBe(steps)
      expect(sdk.distance(to, from)).toBeUndefined()
    }
  })

  test('keys, headers, nodes and access keys', () => {
    for (const vector of group('keys')) {
      const { ratchet, temporalKey, snapshotKey, headerPlain, headerBlock } = vector
      expect(sdk.temporalKey(ratchet)).toEqual(temporalKey)
      expect(sdk.snapshotKey(temporalKey)).toEqual(snapshotKey)
      expect(sdk.wrap(temporalKey, headerPlain)).toEqual(headerBlock)
      expect(sdk.unwrap(temporalKey, headerBlock)).toEqual(headerPlain)
      expect(sdk.unseal(snapshotKey, vector.nodeBlock)).toEqual(vector.nodePlain)

      const read = (header: unknown): Ratchet =>
        sdk.readRatchet((header as Map<string, unknown>).get('ratchet'))
      expect(decodeCbor(headerPlain, linkFor(RAW, headerBlock), 'a header', read)).toEqual(ratchet)

      const key = sdk.parseKey(vector.accessKey)
      const { name } = decode<{ name: Uint8Array }>(headerPlain)
      expect(key).toMatchObject({
        temporalKey,
        snapshotKey,
        label: sdk.labelOf(names.revision(name, ratchet)),
      })
      expect(sdk.encodeAccessKey(sdk.parseKey(sdk.formatKey(key)))).toEqual(vector.accessKey)
    }
  })

  test('content blocks', () => {
    for (const { fileName, key, baseName, index, label, block, plain } of group('contentBlocks')) {
      expect(names.contentBase(fileName, key)).toEqual(baseName)
      expect(sdk.labelOf(names.contentBlock(baseName, key, index))).toEqual(label)
      expect(sdk.unseal(key, block)).toEqual(plain)
    }
  })

  test('backlinks', () => {
    for (const { olderTemporalKey, olderCid, wrapped } of group('backlink')) {
      expect(sdk.wrap(olderTemporalKey, encodeCbor(CID.parse(olderCid)))).toEqual(wrapped)
    }
  })
})
