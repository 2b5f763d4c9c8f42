import { blake3 } from '@noble/hashes/blake3.js'
import fc from 'fast-check'

/** The same bytes for the same seed, on every run. */
export function seededBytes(seed: string | number, length = 32): Uint8Array {
  return blake3(new TextEncoder().encode(String(seed)), { dkLen: length })
}

export function fromHex(text: string): Uint8Array {
  return new Uint8Array(Buffer.from(text, 'hex'))
}

/** The bytes with a few of them overwritten, inserted or removed. */
export function damaged(bytes: Uint8Array): fc.Arbitrary<Uint8Array> {
  const edit = fc.tuple(fc.nat(bytes.length), fc.nat(2), fc.array(fc.nat(255), { maxLength: 2 }))
  return fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) => {
    const result = [...bytes]
    for (const [at, removed, added] of edits) result.splice(at, removed, ...added)
    return Uint8Array.from(result)
  })
}

/** What the call throws, or `undefined`. */
export function thrownBy(call: () => unknown): unknown {
  try {
    call()
    return undefined
  } catch (error) {
    return error
  }
}
