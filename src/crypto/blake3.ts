/** BLAKE3 hashing and key derivation. */
import { blake3 as nobleBlake3 } from '@noble/hashes/blake3.js'

type Hasher = ReturnType<typeof nobleBlake3.create>

export const blake3: (bytes: Uint8Array) => Uint8Array = nobleBlake3

/** Contexts are constants of the format, so this stays small. */
const contexts = new Map<string, Hasher>()
/** Making a hasher costs more than a short hash does. */
const scratch = nobleBlake3.create()

function hasherFor(context: string): Hasher {
  let hasher = contexts.get(context)
  if (!hasher) {
    hasher = nobleBlake3.create({ context: new TextEncoder().encode(context) })
    contexts.set(context, hasher)
  }
  return hasher
}

/** BLAKE3 in its key derivation mode. */
export function deriveKey(context: string, data: Uint8Array, length = 32): Uint8Array {
  return hasherFor(context)._cloneInto(scratch).update(data).xof(length)
}

/** The first `deriveKey(context, data ‖ u32 counter)` that `accept` takes. It may change the key first. */
export function searchKeys(
  context: string,
  data: Uint8Array,
  accept: (key: Uint8Array) => boolean,
): Uint8Array {
  const prefix = hasherFor(context).clone().update(data)
  const hasher = prefix.clone()
  const suffix = new Uint8Array(4)
  const counter = new DataView(suffix.buffer)
  const key = new Uint8Array(32)
  for (let i = 0; ; i++) {
    counter.setUint32(0, i, true)
    prefix._cloneInto(hasher).update(suffix).xofInto(key)
    if (accept(key)) return key
  }
}
