import { execFileSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import * as dagPb from '@ipld/dag-pb'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { checkCborItems } from '../../src/blocks/cbor-guard.ts'
import { CborLink, encodeCbor } from '../../src/blocks/dag-cbor.ts'
import { LIMITS } from '../../src/blocks/limits.ts'
import { linkFor, RAW, toCid } from '../../src/blocks/link.ts'
import { checkReadable } from '../../src/blocks/memory-budget.ts'
import { entryLengthAt } from '../../src/private/entry-layout.ts'
import { decodeDagPb, runsOf } from '../../src/public/dag-pb.ts'
import { bundleScript } from '../node/support.ts'

let script: string
beforeAll(() => void (script = bundleScript(new URL('decode-bombs.ts', import.meta.url))))
afterAll(() => rmSync(script))

/** Throws if the process runs out of memory. */
function underHeap(megabytes: number, job: string): string[] {
  const options = [
    `--max-old-space-size=${megabytes}`,
    `--max-semi-space-size=${megabytes / 16}`,
    script,
    job,
  ]
  return execFileSync(process.execPath, options, { encoding: 'utf8' }).trim().split('\n')
}

const link = linkFor(RAW, new Uint8Array())

test('blocks of very many tiny items are refused under a heap of 256 MB', () => {
  const lines = underHeap(256, 'bombs')
  expect(lines).toHaveLength(21)
  for (const line of lines) expect(line).toMatch(/INVALID_DATA .*(too many|nested deeper)/)
})

// Memory grows in step with the items, so these two take a quarter of the heap, and of the time.

test('the most that the guard lets through fits in the heap', () => {
  const outcomes = underHeap(64, 'nearMisses').map((line) => /should be a map|too many/.exec(line)?.[0])
  expect(outcomes).toEqual(Array.from({ length: 4 }, () => ['should be a map', 'too many']).flat())
})

test('wide directories are read under that heap', () => {
  expect(underHeap(64, 'realBlocks')).toEqual(['private: read', 'public: read', 'pretty: read'])
})

test.each([3, 1000])(
  'a public directory that fills a block with names of %i bytes passes the guard',
  (length) => {
    const Name = 'n'.repeat(length)
    const filled = (entry: Uint8Array) =>
      Buffer.alloc(LIMITS.blockBytes - (LIMITS.blockBytes % entry.length), entry)
    const entry = encodeCbor({ [Name]: new CborLink(link) }).subarray(1)
    const map = Buffer.concat([Buffer.of(0xba, 0, 0, 0, 0), filled(entry)])
    map.writeUInt32BE((map.length - 5) / entry.length, 1)
    expect(() => checkCborItems(map)).not.toThrow()
    expect(() =>
      runsOf(filled(dagPb.encode({ Links: [{ Hash: toCid(link), Name, Tsize: 1 }] }))),
    ).not.toThrow()
  },
)

test('a private directory as wide as a block can hold passes the guard', () => {
  const [key, temporalKey] = [new Uint8Array(32), new Uint8Array(40)]
  const value = encodeCbor({ label: key, contentCid: new CborLink(link), snapshotKey: key, temporalKey })
  const entry = Buffer.concat([encodeCbor('name'), value])
  const bytes = Buffer.concat([Buffer.of(0xba, 0, 5, 0, 0), Buffer.alloc(0x50000 * entry.length, entry)])
  expect(() => checkCborItems(bytes, entryLengthAt)).not.toThrow()
  expect(() => checkReadable(bytes, checkCborItems)).toThrow(
    expect.objectContaining({ code: 'LIMIT_EXCEEDED' }),
  )
})

test('a dag-pb node that is decoded in runs is read, or refused, as the library does', () => {
  const names = Array.from({ length: 2048 }, (_, i) => String(1000 + i))
  const links = dagPb.encode({ Links: names.map((Name, Tsize) => ({ Hash: toCid(link), Name, Tsize })) })
  const data = dagPb.encode({ Data: Uint8Array.of(7), Links: [] })
  const expected = {
    data: Uint8Array.of(7),
    links: names.map((name, treeSize) => ({ link, name, treeSize })),
  }
  const joined = (...parts: Uint8Array[]) => new Uint8Array(Buffer.concat(parts))
  expect(decodeDagPb(joined(links, data))).toEqual(expected)
  expect(decodeDagPb(joined(data, links))).toEqual(expected)
  for (const bytes of [joined(links, data, links), joined(data, links, data)]) {
    expect(() => dagPb.decode(bytes)).toThrow('duplicate')
    expect(() => decodeDagPb(bytes)).toThrow('should stand once')
  }
})
