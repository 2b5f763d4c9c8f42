// No file system: one copy and one SHA-256 of each chunk of one file, which is the least that a
// library can do on one core if it checks what it reads and shares no memory with its caller.
import assert from 'node:assert/strict'
import { hash } from 'node:crypto'

const CHUNK_BYTES = 262_144

export async function createVolume() {
  const chunks = []
  let size
  const read = () => {
    const bytes = new Uint8Array(size)
    chunks.forEach(({ chunk, digest }, index) => {
      assert.equal(hash('sha256', chunk), digest)
      bytes.set(chunk, index * CHUNK_BYTES)
    })
    return bytes
  }
  return {
    commit([{ bytes }]) {
      for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
        const chunk = bytes.slice(at, at + CHUNK_BYTES)
        chunks.push({ chunk, digest: hash('sha256', chunk) })
      }
      size = bytes.length
    },
    reopen: () => ({ read }),
  }
}
