import { expect, test } from 'vitest'
import { Blocks } from '../../src/blocks/blocks.ts'
import { RAW } from '../../src/blocks/link.ts'
import { MemoryBlockstore } from '../../src/blocks/store.ts'
import { randomBytes, seal } from '../../src/crypto/index.ts'
import type { ExternalContent } from '../../src/private/content.ts'
import { FiledContent } from '../../src/private/filed-content.ts'
import { createTree } from '../../src/private/tree.ts'
import { collect, pattern } from '../support/replicas.ts'

test('a file of very many blocks pins them through pages, and needs those too', async () => {
  const blocks = new Blocks(new MemoryBlockstore())
  const { forest, written } = await createTree(blocks, {})
  // Blocks of one byte stand in for a file of 1 GiB.
  const [key, bytes] = [randomBytes(32), pattern(4100)]
  const unfiled = Array.from(bytes, (byte) => blocks.stage(RAW, seal(key, Uint8Array.of(byte))))
  const layout = { size: 4100, blockCount: 4100, blockContentSize: 1, digest: undefined, baseName: undefined }
  const fresh = { ...layout, fingerprint: '', key, unfiled }
  const { content, pairs } = await new FiledContent(written.keyring, forest).file(
    fresh,
    forest.setup.generator,
  )
  expect([(content as ExternalContent).pins!.length, pairs.length]).toEqual([2, 4102])

  const rival = { ...pairs[4097], values: [blocks.stage(RAW, seal(key, Uint8Array.of(255)))] }
  const whole = new FiledContent(written.keyring, await forest.insert([...pairs, rival]))
  expect(Buffer.concat(await collect(whole.read(content, 4090, 4100)))).toEqual(bytes.subarray(4090))
  expect(await whole.isComplete(content)).toBe(true)
  const withoutPage = new FiledContent(written.keyring, await forest.insert(pairs.slice(0, -1)))
  expect(await withoutPage.isComplete(content)).toBe(false)
})
