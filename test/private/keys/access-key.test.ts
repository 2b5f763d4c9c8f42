import fc from 'fast-check'
import { inspect } from 'node:util'
import { expect, test } from 'vitest'
import { utf8 } from '../../../src/blocks/bytes.ts'
import { encodeCbor } from '../../../src/blocks/cbor.ts'
import { hasCode } from '../../../src/blocks/errors.ts'
import { linkFor, RAW } from '../../../src/blocks/link.ts'
import { encodeAccessKey, formatKey, parseKey } from '../../../src/private/keys/access-key.ts'
import { snapshotKey } from '../../../src/private/keys/ratchet.ts'
import { damaged, seededBytes, thrownBy } from '../../crypto/seeded.ts'

const temporalKey = seededBytes('temporal')
const snapshot = {
  label: seededBytes('label'),
  content: linkFor(RAW, utf8('node')),
  snapshotKey: snapshotKey(temporalKey),
}
const temporal = { ...snapshot, temporalKey }
const text = formatKey(temporal)

test('the string form never changes', () => {
  expect(text).toBe(
    'wnfs1ace64cntzwuxez2swobmy6scjvbdxk7icwlqbtmirohetq2rxhyu7vnwnubobncebupc5zauxpmfow6od6hq2ifmg6xrheya6rb2qaphafkreicul2stqrqqapx5zdebyjcfggyah5xsnt6m63aaoozshh6635eui35cqzy4',
  )
})

test.each([temporal, snapshot])('a key survives both of its forms (%#)', (key) => {
  expect(formatKey(key)).toMatch(/^wnfs1[a-z2-7]{168}$/)
  expect(parseKey(formatKey(key))).toStrictEqual(key)
  expect(encodeAccessKey(key).length).toBe(160)
  expect(parseKey(encodeAccessKey(key))).toStrictEqual(key)
})

test('a key keeps nothing of the bytes that it was read from', () => {
  const bytes = Buffer.from(encodeAccessKey(temporal))
  const key = parseKey(bytes)
  bytes.fill(0)
  expect(key).toStrictEqual(temporal)
})

test.each([
  ['spaces and CRLF', `  ${text} \r\n\r\n`],
  ['wrapped lines', text.replace(/.{40}/g, '$&\r\n\t')],
  ['quotes', `"${text}"`],
  ['curly quotes', `\u201c${text}\u201d`],
  ['upper case', text.toUpperCase()],
  ['invisible marks', `\ufeff${text.replace(/.{30}/g, '$&\u200b\u00ad\u00a0')}`],
])('a key with %s is read, typed or saved', (_, typed) => {
  const utf16 = Buffer.from(`\ufeff${typed}`, 'utf16le')
  for (const input of [typed, utf8(typed), utf8(`\ufeff${typed}`), utf16, Buffer.from(utf16).swap16()]) {
    expect(parseKey(input)).toStrictEqual(temporal)
  }
})

test('UTF-16 without a byte order mark is read too', () => {
  const utf16 = Buffer.from(`${text}\r\n`, 'utf16le')
  expect(parseKey(utf16)).toStrictEqual(temporal)
  expect(parseKey(utf16.swap16())).toStrictEqual(temporal)
})

test('every mistyped character and every cut is noticed', () => {
  for (let i = 5; i < text.length; i++) {
    const typo = text.slice(0, i) + (text[i] === 'a' ? 'b' : 'a') + text.slice(i + 1)
    expect(() => parseKey(typo)).toThrow('checksum')
    expect(() => parseKey(text.slice(0, i))).toThrow('checksum')
  }
})

test.each<[string, unknown]>([
  ['empty', ' \n'],
  ['empty', new Uint8Array()],
  ['start with "wnfs1"', text.slice(5)],
  ['digits 2 to 7', `${text.slice(0, 50)}0${text.slice(51)}`],
  ['checksum', text + text.slice(5)],
  ['too long', text.repeat(1000)],
  ['string or bytes', undefined],
  ['string or bytes', { text }],
  ['not a WNFS access key', encodeAccessKey(temporal).subarray(0, 150)],
  ['not a WNFS access key', encodeCbor({ [text]: 1 })],
])('a bad key is told by "%s", and is not shown (%#)', (problem, input) => {
  const error = thrownBy(() => parseKey(input as string))
  expect(error).toMatchObject({
    code: 'INVALID_KEY',
    message: expect.stringContaining(problem),
    cid: undefined,
  })
  expect(error).not.toHaveProperty('cause')
  expect(inspect(error)).not.toContain(text.slice(60, 70))
})

test.each(['2', '10', '12'])('version %s is refused as such', (version) => {
  expect(thrownBy(() => parseKey(`wnfs${version}${text.slice(5)}`))).toMatchObject({
    code: 'UNSUPPORTED_VERSION',
    message: expect.stringContaining(`version ${version},`),
  })
})

test('any input gives a key or one of two errors', () => {
  const input = fc.oneof(
    damaged(utf8(text)),
    damaged(encodeAccessKey(temporal)),
    fc.string(),
    fc.uint8Array(),
  )
  const property = fc.property(input, (key) => {
    const error = thrownBy(() => formatKey(parseKey(key)))
    return error === undefined || hasCode(error, 'INVALID_KEY', 'UNSUPPORTED_VERSION')
  })
  fc.assert(property, { seed: 1, numRuns: 2000 })
})
