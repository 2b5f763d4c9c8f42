import type { CID } from 'multiformats/cid'
import { expect, test, vi } from 'vitest'
import { FileSystem, MemoryBlockstore } from 'wnfs-sdk'

test('a block that was damaged in a memory store is refused', async () => {
  const fs = await FileSystem.create()
  await fs.write('/public/f', 'text')
  fs.blockstore.put((await fs.stat('/public/f')).content!, new TextEncoder().encode('test'))
  await expect(fs.read('/public/f')).rejects.toMatchObject({ code: 'CORRUPT_BLOCK', path: '/public/f' })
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
