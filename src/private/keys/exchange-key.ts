/**
 * Exchange keys: RSA-2048 with exponent 65537, published as the bare modulus. A share is an access key
 * encrypted with RSA-OAEP and SHA-256.
 */
import { base64url } from 'multiformats/bases/base64'
import { isBytes } from '../../blocks/bytes.ts'
import { WnfsError } from '../../blocks/errors.ts'
import { type AccessKey, encodeAccessKey, parseKey } from './access-key.ts'

const ALGORITHM = { name: 'RSA-OAEP', hash: 'SHA-256' }
const MODULUS_BYTES = 256
/** 65537, as a JSON Web Key spells it. */
const EXPONENT = 'AQAB'

export async function generateExchangeKey(): Promise<{ modulus: Uint8Array; privateKey: JsonWebKey }> {
  const parameters = {
    ...ALGORITHM,
    modulusLength: MODULUS_BYTES * 8,
    publicExponent: Uint8Array.of(1, 0, 1),
  }
  const pair = await subtle().generateKey(parameters, true, ['encrypt', 'decrypt'])
  const privateKey = await subtle().exportKey('jwk', pair.privateKey)
  return { modulus: modulusOf(privateKey), privateKey }
}

export function modulusOf(privateKey: JsonWebKey): Uint8Array {
  if (privateKey?.kty !== 'RSA' || typeof privateKey.n !== 'string' || privateKey.e !== EXPONENT) {
    throw invalidExchangeKey('it should be an RSA JSON Web Key with the exponent 65537')
  }
  let modulus: Uint8Array
  try {
    modulus = base64url.baseDecode(privateKey.n)
  } catch {
    throw invalidExchangeKey('its modulus is not base64url')
  }
  checkModulus(modulus)
  return modulus
}

export async function encryptShare(modulus: Uint8Array, key: AccessKey): Promise<Uint8Array> {
  checkModulus(modulus)
  const plain = new Uint8Array(encodeAccessKey(key))
  const publicKey = await importKey({ kty: 'RSA', n: base64url.baseEncode(modulus), e: EXPONENT }, 'encrypt')
  try {
    return new Uint8Array(await subtle().encrypt(ALGORITHM, publicKey, plain))
  } catch {
    throw invalidExchangeKey('it cannot encrypt this access key')
  }
}

/** Gives `undefined` unless the bytes are an access key encrypted for this exchange key. */
export async function decryptShare(
  privateKey: JsonWebKey,
  bytes: Uint8Array,
): Promise<AccessKey | undefined> {
  modulusOf(privateKey)
  const { kty, n, e, d, p, q, dp, dq, qi } = privateKey
  if (!d) throw invalidExchangeKey('it is the public half, and receiving needs the private one')
  const key = await importKey({ kty, n, e, d, p, q, dp, dq, qi }, 'decrypt')
  try {
    return parseKey(new Uint8Array(await subtle().decrypt(ALGORITHM, key, new Uint8Array(bytes))))
  } catch {
    return undefined
  }
}

function checkModulus(modulus: Uint8Array): void {
  // A short modulus could be factored, and the access key read by anyone.
  if (
    !isBytes(modulus) ||
    modulus.length !== MODULUS_BYTES ||
    modulus[0] === 0 ||
    modulus[MODULUS_BYTES - 1] % 2 === 0
  ) {
    throw invalidExchangeKey('it should be a 2048-bit RSA modulus of 256 bytes')
  }
}

function importKey(key: JsonWebKey, usage: KeyUsage): Promise<CryptoKey> {
  return subtle()
    .importKey('jwk', key, ALGORITHM, false, [usage])
    .catch(() => {
      throw invalidExchangeKey('its numbers are not an RSA key')
    })
}

function subtle(): SubtleCrypto {
  if (crypto.subtle) return crypto.subtle
  throw new WnfsError(
    'INVALID_ARGUMENT',
    'Shares need WebCrypto, which browsers offer only to pages on HTTPS or localhost',
  )
}

function invalidExchangeKey(problem: string): WnfsError {
  return new WnfsError('INVALID_KEY', `The exchange key is not valid: ${problem}`)
}
