import { expect, test } from 'vitest'
import { decodeValue } from '../../src/blocks/cbor-values.ts'
import { decodeDagPb } from '../../src/public/protobuf.ts'

test.each([
  ['maps', 0xa0],
  ['lists', 0x80],
  ['byte strings', 0x40],
  ['numbers', 0x00],
])('2 MiB of empty %s are refused before they fill the memory', (_, item) => {
  const bytes = new Uint8Array(5 + 2 ** 21).fill(item)
  bytes.set([0x9a, 0, 0x20, 0, 0])
  expect(() => decodeValue(bytes)).toThrow('too many CBOR items')
})

test('so are 2 MiB of empty dag-pb links', () => {
  expect(() => decodeDagPb(Buffer.alloc(2 ** 21, '1200', 'hex'))).toThrow('too many protobuf fields')
})
