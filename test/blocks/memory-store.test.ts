import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { expect, test, vi } from 'vitest'
import { FileSystem, MemoryBlockstore } from 'wnfs-sdk'

test('a block that was damaged in a memory store is refused', async () => {
  const fs = await FileSystem.create()
  await fs.write('/public/f', 'text')
  fs.blockstore.put((await fs.stat('/public/f')).content!, new TextEncoder().encode('test'))
  await expect(fs.read('/public/f')).rejects.toMatchObject({ code: 'CORRUPT_BLOCK', path: '/public/f' })
})

test('so is a large chunk, and an undamaged one has the CID of its bytes', async () => {
  const fs = await FileSystem.create()
  await fs.write('/public/f', new Uint8Array(300_000))
  const chunk = new Uint8Array(262_144)
  const cid = CID.createV1(0x55, await sha256.digest(chunk))
  expect(await fs.blockstore.has(cid)).toBe(true)
  expect((await fs.read('/public/f')).length).toBe(300_000)
  fs.blockstore.put(cid, chunk.with(200_000, 1))
  await expect(fs.read('/public/f')).rejects.toMatchObject({ code: 'CORRUPT_BLOCK' })
})

test('a memory store is called where a subclass or a spy has replaced its methods', async () => {
  const stored: string[] = []
  class Recording extends MemoryBlockstore {
    override put(cid: CID, bytes: Uint8Array): void {
      stored.push(cid.toString())
      super.put(cid, bytes)
    }
  }
  const { root } = await FileSystem.create({ blockstore: new Recording() })
  expect(stored).toContain(root.toString())

  const fs = await FileSystem.create()
  const get = vi.spyOn(fs.blockstore, 'get')
  await FileSystem.open({ blockstore: fs.blockstore, root: fs.root })
  expect(get).toHaveBeenCalledWith(fs.root)
})

test.each(['/public/f', '/private/f'])(
  'a large buffer may be reused as soon as %s is being written',
  async (path) => {
    const fs = await FileSystem.create()
    const original = Buffer.from(Uint8Array.from({ length: 600_000 }, (_, i) => i % 251))
    const buffer = Buffer.from(original)
    const writing = fs.write(path, buffer)
    buffer.fill(0)
    await writing
    expect(original.equals(await fs.read(path))).toBe(true)
  },
)
