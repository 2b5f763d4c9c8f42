/** The primitives for browsers and any other runtime. node.ts exports the same and gives the same bytes. */
import { aeskwp } from '@noble/ciphers/aes.js'
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js'
import { sha256 as nobleSha256, sha512 as nobleSha512 } from '@noble/hashes/sha2.js'

export { bigIntExponentiator as exponentiator } from './integers.ts'
export { powerOfTwo } from './montgomery.ts'

export const sha256: (bytes: Uint8Array) => Uint8Array = nobleSha256
export const sha512: (bytes: Uint8Array) => Uint8Array = nobleSha512

/** The digest with one character for each byte. */
export function sha256Binary(bytes: Uint8Array): string {
  return String.fromCharCode.apply(null, sha256(bytes) as unknown as number[])
}

/** Below this, waiting for Web Crypto takes longer than hashing here. */
const NATIVE_HASH_BYTES = 32_768

/** As `sha256Binary`, where waiting for it pays: for a large block, on a page that has Web Crypto. */
export async function sha256IfQuicker(bytes: Uint8Array): Promise<string | undefined> {
  if (bytes.length < NATIVE_HASH_BYTES || !crypto.subtle || !(bytes.buffer instanceof ArrayBuffer))
    return undefined
  const digest = await crypto.subtle.digest('SHA-256', bytes as Uint8Array<ArrayBuffer>)
  return String.fromCharCode(...new Uint8Array(digest))
}

export function createSha256(): { update(bytes: Uint8Array): void; digest(): Uint8Array } {
  return nobleSha256.create()
}

/** XChaCha20-Poly1305. Fills `output` with the ciphertext and the tag. */
export function encrypt(key: Uint8Array, nonce: Uint8Array, plain: Uint8Array, output: Uint8Array): void {
  xchacha20poly1305(key, nonce).encrypt(plain, output)
}

/** Throws unless the tag is right. */
export function decrypt(key: Uint8Array, nonce: Uint8Array, tagged: Uint8Array): Uint8Array {
  return xchacha20poly1305(key, nonce).decrypt(tagged)
}

/** AES-256-KWP under one key, for many inputs. */
export function wrapper(key: Uint8Array): (plain: Uint8Array) => Uint8Array {
  return (plain) => aeskwp(key).encrypt(plain)
}

/** Throws unless the integrity check holds. */
export function unwrapOrThrow(key: Uint8Array, wrapped: Uint8Array): Uint8Array {
  return aeskwp(key).decrypt(wrapped).slice()
}
