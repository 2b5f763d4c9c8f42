/** A private node's header: its identity and ratchet, stored apart under its temporal key. */
import { toBinary } from '../../blocks/bytes.ts'
import { asBytes, asMap, decodeCbor, encodeCbor } from '../../blocks/cbor.ts'
import { blockError, type Link } from '../../blocks/link.ts'
import { deriveBytes, unwrap, wrap } from '../../crypto/index.ts'
import { asName } from './names.ts'
import { type Ratchet, readRatchet } from './ratchet.ts'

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

/** Nobody derives its ratchet from an earlier state, so that can start anywhere, and saves hundreds of hashes. */
export function hashedHeader(seed: Uint8Array): Header {
  const bytes = deriveBytes('wnfs-sdk/2/header from seed', seed, 6 * 32 + 2)
  const [inumber, name, salt, large, medium, small] = [0, 1, 2, 3, 4, 5].map((i) =>
    bytes.subarray(32 * i, 32 * (i + 1)),
  )
  const [mediumCounter, smallCounter] = bytes.subarray(-2)
  return { inumber, name, ratchet: { salt, large, medium, small, mediumCounter, smallCounter } }
}

export function encryptHeader({ inumber, ratchet, name }: Header, temporalKey: Uint8Array): Uint8Array {
  return wrap(temporalKey, encodeCbor({ inumber, ratchet, name }))
}

export function decryptHeader(bytes: Uint8Array, link: Link, temporalKey: Uint8Array): Header {
  const plain = unwrap(temporalKey, bytes)
  if (!plain) throw blockError('INVALID_DATA', link, 'is not a header for the key of its node')
  return decodeCbor(plain, link, 'a private header', (value) => {
    const fields = asMap(value, 'the header')
    return {
      inumber: asBytes(fields.get('inumber'), 'inumber', 32),
      ratchet: readRatchet(fields.get('ratchet')),
      name: asName(fields.get('name'), 'name'),
    }
  })
}
