import { CarReader } from '@ipld/car'
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { Blocks } from '../../src/blocks/blocks.ts'
import { parseLink } from '../../src/blocks/link.ts'
import { MemoryBlockstore } from '../../src/blocks/store.ts'
import { parseKey } from '../../src/private/keys/access-key.ts'
import { decryptShare, modulusOf } from '../../src/private/keys/exchange-key.ts'
import { Forest } from '../../src/private/forest/forest.ts'
import { labelOf, Names } from '../../src/private/keys/names.ts'
import { fromHex } from '../crypto/seeded.ts'
import { rehashed } from '../private/forest/forest-samples.ts'

const blocks = new Blocks(new MemoryBlockstore())
const read = (file: string): Buffer =>
  readFileSync(new URL(`../../../shared/interop/${file}`, import.meta.url))

async function open(name: string) {
  const car = await CarReader.fromBytes(read(`${name}.car`))
  for await (const { cid, bytes } of car.blocks()) await blocks.store.put(cid, bytes)
  const manifest = JSON.parse(read(`${name}.json`).toString())
  return { manifest, forest: await Forest.load(blocks, parseLink(manifest.forest)) }
}

test("our union of BLAKE3 forests, hashed with BLAKE3, is the writer's merge", async () => {
  const [base, a, b, merged] = await Promise.all(
    ['base', 'a', 'b', 'merged'].map(async (side) => (await open(`private-diverged-${side}`)).forest),
  )
  const union = await Forest.union(blocks, [a, b])
  expect((await rehashed(blocks, union)).link).toBe(merged.link)
  expect((await Forest.union(blocks, [union, merged])).link).toBe(merged.link)
  expect((await Forest.union(blocks, [base, a])).link).toBe(a.link)
  expect([await a.contains(base), await a.contains(b), await a.overlaps(b)]).toEqual([true, false, true])
})

test('each share is found under its name and decrypts to its access key', async () => {
  const { manifest, forest } = await open('share')
  const { senderDid, devices, shares } = manifest.share
  const [{ name, privateJwk }] = devices
  expect(shares.length).toBe(3)
  for (const { counter, labels, accessKey } of shares) {
    const label = labelOf(new Names(forest.setup).share(senderDid, modulusOf(privateJwk), counter))
    expect(label).toEqual(fromHex(labels[name]))
    const [link] = await forest.get(label)
    expect(await decryptShare(privateJwk, await blocks.get(link))).toEqual(parseKey(fromHex(accessKey)))
  }
})
