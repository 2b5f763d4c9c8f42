/**
 * Access keys, as rs-wnfs's DAG-CBOR and as our string:
 *
 *   "wnfs1" ‖ base32(kind ‖ label ‖ secret ‖ content CID ‖ checksum)
 *
 * Letters and digits only, so that a double click selects it. No error here may show any part of a key.
 */
import { base32 } from 'multiformats/bases/base32'
import { CID } from 'multiformats/cid'
import { concat, equalBytes, fromBinary, isBytes, utf8 } from '../../blocks/bytes.ts'
import { asBytes, asLink, asMap, decodeCbor, encodeCbor } from '../../blocks/cbor.ts'
import { WnfsError } from '../../blocks/errors.ts'
import { type Link, linkFor, RAW, toCid } from '../../blocks/link.ts'
import { decodeText } from '../../blocks/text.ts'
import { sha256 } from '../../crypto/index.ts'
import { snapshotKey } from './ratchet.ts'

/** Opens one revision of a node. With `temporalKey`, it opens the later ones too. */
export type AccessKey = {
  label: Uint8Array
  content: Link
  snapshotKey: Uint8Array
  temporalKey?: Uint8Array
}

const PREFIX = 'wnfs1'
const TEMPORAL = 0
const SNAPSHOT = 1
const CHECKSUM_BYTES = 4
const TEMPORAL_TYPE = 'wnfs/share/temporal'
const SNAPSHOT_TYPE = 'wnfs/share/snapshot'
/** How a CBOR map with one key starts. No text does. */
const CBOR_START = 0xa1
const LONGEST_INPUT = 4096
/** White space, quotes, the invisible marks that chat programs add, and the zeros of unmarked UTF-16. */
const DECORATION = /[\s\p{Cc}\p{Cf}"'`\u2018-\u201e«»]/gu

export function formatKey(key: AccessKey): string {
  const kind = Uint8Array.of(key.temporalKey ? TEMPORAL : SNAPSHOT)
  const body = concat([kind, key.label, key.temporalKey ?? key.snapshotKey, fromBinary(key.content)])
  return PREFIX + base32.baseEncode(concat([body, checksumOf(body)]))
}

/** The bytes that rs-wnfs reads. */
export function encodeAccessKey({ label, content, temporalKey, snapshotKey }: AccessKey): Uint8Array {
  const place = { label, contentCid: toCid(content) }
  const value = temporalKey
    ? { [TEMPORAL_TYPE]: { ...place, temporalKey } }
    : { [SNAPSHOT_TYPE]: { ...place, snapshotKey } }
  // A copy, because the encoder may hand out a slice of memory that it shares.
  return new Uint8Array(encodeCbor(value))
}

/** Takes our string, a text file that holds it, or rs-wnfs's bytes. */
export function parseKey(key: string | Uint8Array): AccessKey {
  if (typeof key !== 'string' && !isBytes(key)) throw invalidKey('it should be a string or bytes')
  if (key.length > LONGEST_INPUT) throw invalidKey('it is far too long')
  if (typeof key === 'string') return parseString(key)
  return key[0] === CBOR_START ? decodeAccessKey(key) : parseString(decodeText(key))
}

function parseString(input: string): AccessKey {
  const text = input.replace(DECORATION, '').toLowerCase()
  if (text === '') throw invalidKey('it is empty')
  // The kind is a small number, so the base32 starts with a letter and the version's digits end there.
  const version = /^wnfs(\d{1,3})[a-z]/.exec(text)?.[1] ?? '1'
  if (version !== '1') {
    throw new WnfsError(
      'UNSUPPORTED_VERSION',
      `The key has format version ${version}, and this release reads version 1`,
    )
  }
  if (!text.startsWith(PREFIX)) throw invalidKey(`it should start with "${PREFIX}"`)
  const encoded = text.slice(PREFIX.length)
  if (/[^a-z2-7]/.test(encoded))
    throw invalidKey(`after "${PREFIX}" it should have only letters and the digits 2 to 7`)

  const damaged = 'its checksum does not match, so part of it is missing or mistyped'
  const bytes = hidingCause(damaged, () => base32.baseDecode(encoded))
  const body = bytes.subarray(0, -CHECKSUM_BYTES)
  if (!equalBytes(checksumOf(body), bytes.subarray(-CHECKSUM_BYTES))) throw invalidKey(damaged)
  if (body[0] !== TEMPORAL && body[0] !== SNAPSHOT) throw invalidKey('it is of an unknown kind')
  const content = hidingCause('it names no block', () => asLink(CID.decode(body.subarray(65)), 'content'))
  return accessKey(body[0] === TEMPORAL, body.slice(1, 33), body.slice(33, 65), content)
}

function decodeAccessKey(bytes: Uint8Array): AccessKey {
  return hidingCause('its bytes are not a WNFS access key', () =>
    decodeCbor(bytes, linkFor(RAW, bytes), 'an access key', (value) => {
      const types = asMap(value, 'the key')
      const isTemporal = types.has(TEMPORAL_TYPE)
      const fields = asMap(types.get(isTemporal ? TEMPORAL_TYPE : SNAPSHOT_TYPE), 'the key')
      return accessKey(
        isTemporal,
        new Uint8Array(asBytes(fields.get('label'), 'label', 32)),
        new Uint8Array(asBytes(fields.get(isTemporal ? 'temporalKey' : 'snapshotKey'), 'the secret', 32)),
        asLink(fields.get('contentCid'), 'contentCid'),
      )
    }),
  )
}

function accessKey(isTemporal: boolean, label: Uint8Array, secret: Uint8Array, content: Link): AccessKey {
  return isTemporal
    ? { label, content, snapshotKey: snapshotKey(secret), temporalKey: secret }
    : { label, content, snapshotKey: secret }
}

function checksumOf(body: Uint8Array): Uint8Array {
  return sha256(concat([utf8(PREFIX), body])).subarray(0, CHECKSUM_BYTES)
}

/** A parser's own error could quote the key. */
function hidingCause<T>(problem: string, parse: () => T): T {
  try {
    return parse()
  } catch {
    throw invalidKey(problem)
  }
}

function invalidKey(problem: string): WnfsError {
  return new WnfsError('INVALID_KEY', `The key is not valid: ${problem}`)
}
