/** A private node's header: its identity and ratchet, stored apart under its temporal key. */
import { concat, toBinary } from '../../blocks/bytes.ts'
import { asBytes, asMap, decodeCbor, encodeCbor } from '../../blocks/cbor.ts'
import { blockError, type Link } from '../../blocks/link.ts'
import { deriveKey, unwrap, wrap } from '../../crypto/index.ts'
import { isHashed, NAME_BYTES } from './names.ts'
import { type Ratchet, readRatchet } from './ratchet.ts'

/** A header with a hashed name is stored as its fields in a row. No other is this short. */
const PACKED_BYTES = 6 * 32 + 2

/** What a temporal key adds to a snapshot key: the means to find and open later revisions. */
export interface Header {
  readonly inumber: Uint8Array
  readonly ratchet: Ratchet
  /** The parent's name with `inumber` added, or a hashed name. All its revisions have names of that kind. */
  readonly name: Uint8Array
}

/** The same for all revisions of one node, and for no other node. */
export function trackOf({ name, ratchet }: Header): string {
  return toBinary(ratchet.salt) + toBinary(name.subarray(-32))
}

/** Its ratchet starts at a random state, which spares the hundreds of hashes that it takes to get to one. */
export function hashedHeader(seed: Uint8Array): Header {
  return unpacked(deriveKey('wnfs-sdk/2/header from seed', seed, PACKED_BYTES))
}

function unpacked(bytes: Uint8Array): Header {
  const [inumber, name, salt, large, medium, small] = [0, 1, 2, 3, 4, 5].map((i) =>
    bytes.slice(32 * i, 32 * (i + 1)),
  )
  const [mediumCounter, smallCounter] = bytes.subarray(-2)
  return { inumber, name, ratchet: { salt, large, medium, small, mediumCounter, smallCounter } }
}

export function encryptHeader({ inumber, ratchet, name }: Header, temporalKey: Uint8Array): Uint8Array {
  if (!isHashed(name)) return wrap(temporalKey, encodeCbor({ inumber, ratchet, name }))
  const { salt, large, medium, small, mediumCounter, smallCounter } = ratchet
  return wrap(
    temporalKey,
    concat([inumber, name, salt, large, medium, small, Uint8Array.of(mediumCounter, smallCounter)]),
  )
}

export function decryptHeader(bytes: Uint8Array, link: Link, temporalKey: Uint8Array): Header {
  const plain = unwrap(temporalKey, bytes)
  if (!plain) throw blockError('INVALID_DATA', link, 'is not a header for the key of its node')
  if (plain.length === PACKED_BYTES) return unpacked(plain)
  return decodeCbor(plain, link, 'a private header', (value) => {
    const fields = asMap(value, 'the header')
    return {
      inumber: asBytes(fields.get('inumber'), 'inumber', 32),
      ratchet: readRatchet(fields.get('ratchet')),
      name: asBytes(fields.get('name'), 'name', NAME_BYTES),
    }
  })
}
