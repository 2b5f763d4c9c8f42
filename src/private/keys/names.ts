/**
 * The names under which the forest files things. In the default format a name is an accumulator: the generator raised
 * to one prime for each step of its path. In the compact one it is a hash of secrets. Their lengths tell them apart.
 */
import { exponentiator } from '#platform'
import { hexToBytes } from '@noble/hashes/utils.js'
import { concat, equalBytes, utf8 } from '../../blocks/bytes.ts'
import { asBytes } from '../../blocks/cbor.ts'
import { WnfsError } from '../../blocks/errors.ts'
import { searchKeys } from '../../crypto/blake3.ts'
import { blake3, deriveKey, sha256 } from '../../crypto/index.ts'
import { type Exponentiator, fromInteger, toInteger } from '../../crypto/integers.ts'
import { isPrime } from '../../crypto/primes.ts'
import { keyMaterial, type Ratchet } from './ratchet.ts'

/** The group in which a forest's names live. The generator is also the empty name. */
export interface Setup {
  readonly modulus: Uint8Array
  readonly generator: Uint8Array
}

export const NAME_BYTES = 256
const HASHED_NAME_BYTES = 32

/** The RSA-2048 challenge number, whose factors nobody is known to have. */
const RSA_2048 =
  'c7970ceedcc3b0754490201a7aa613cd73911081c790f5f1a8726f463550bb5b' +
  '7ff0db8e1ea1189ec72f93d1650011bd721aeeacc2acde32a04107f0648c2813' +
  'a31f5b0b7765ff8b44b4b6ffc93384b646eb09c7cf5e8592d40ea33c80039f35' +
  'b4f14a04b51f7bfd781be4d1673164ba8eb991c2c4d730bbbe35f592bdef524a' +
  'f7e8daefd26c66fc02c479af89d64d373f442709439de66ceb955f3ea37d5159' +
  'f6135809f85334b5cb1813addc80cd05609f10ac6a95ad65872c909525bdad32' +
  'bc729592642920f24c61dc5b3c3b7923e56b16a4d9d373d8721f24a3fc0f1b31' +
  '31f55615172866bccc30f95054c824e733a5eb6817f7bc16399d48c6361cc7e5'

/** rs-wnfs really uses this string. */
const SHARE_CONTEXT = 'Testing'

let standardSetup: Setup | undefined

/** The same for every new forest, so that any two merge. Hashing shows that the generator hides nothing. */
export function defaultSetup(): Setup {
  if (!standardSetup) {
    const modulus = hexToBytes(RSA_2048)
    const parts = Array.from({ length: 8 }, (_, i) =>
      deriveKey('wnfs-sdk/1/accumulator generator', Uint8Array.of(i)),
    )
    const generator = fromInteger(toInteger(concat(parts)) ** 2n % toInteger(modulus), NAME_BYTES)
    standardSetup = { modulus, generator }
  }
  return standardSetup
}

export function sameSetup(a: Setup, b: Setup): boolean {
  return a === b || (equalBytes(a.modulus, b.modulus) && equalBytes(a.generator, b.generator))
}

/** What the forest files a name under. */
export function labelOf(name: Uint8Array): Uint8Array {
  // Far quicker than BLAKE3 in JavaScript, and no two names can have one label either way.
  return isHashed(name) ? sha256(name) : blake3(name)
}

export function isHashed(name: Uint8Array): boolean {
  return name.length === HASHED_NAME_BYTES
}

/** For decoders. */
export function asName(value: unknown, field: string): Uint8Array {
  const name = asBytes(value, field)
  return isHashed(name) ? name : asBytes(name, field, NAME_BYTES)
}

export function nameOfPart(key: Uint8Array): Uint8Array {
  return deriveKey('wnfs-sdk/2/name of a part from its key', key)
}

/** A prime of up to 256 bits, as 32 big-endian bytes. */
export function hashToPrime(context: string, data: Uint8Array): Uint8Array {
  return searchKeys(context, data, (candidate) => {
    candidate[31] |= 1
    return isPrime(candidate)
  })
}

export function inumberFromSeed(seed: Uint8Array): Uint8Array {
  return hashToPrime('wnfs-sdk/1/inumber from seed', seed)
}

/** Derives the names of one setup. */
export class Names {
  readonly setup: Setup
  readonly #power: Exponentiator

  constructor(setup: Setup) {
    if (setup.modulus.every((byte) => byte === 0)) {
      throw new WnfsError('INVALID_DATA', "The private forest's accumulator has a modulus of zero")
    }
    this.setup = setup
    this.#power = exponentiator(setup.modulus)
  }

  add(name: Uint8Array, prime: Uint8Array): Uint8Array {
    return this.#power(name, prime)
  }

  /** Where one revision's header and node are filed. */
  revision(name: Uint8Array, ratchet: Ratchet): Uint8Array {
    if (isHashed(name))
      return deriveKey('wnfs-sdk/2/name of a revision', concat([name, keyMaterial(ratchet)]))
    return this.add(
      name,
      hashToPrime('wnfs/1.0/revision segment derivation from ratchet', keyMaterial(ratchet)),
    )
  }

  contentBase(fileName: Uint8Array, key: Uint8Array): Uint8Array {
    return this.add(fileName, hashToPrime('wnfs/1.0/hiding segment derivation from content key', key))
  }

  contentBlock(baseName: Uint8Array, key: Uint8Array, index: number): Uint8Array {
    return this.add(
      baseName,
      hashToPrime('wnfs/1.0/segment derivation for file block', concat([key, u64(index)])),
    )
  }

  /** Where a sender files its share number `counter` for the exchange key with this modulus. */
  share(sender: string, modulus: Uint8Array, counter: number): Uint8Array {
    return [utf8(sender), modulus, u64(counter)].reduce(
      (name, segment) => this.add(name, hashToPrime(SHARE_CONTEXT, segment)),
      this.setup.generator,
    )
  }
}

function u64(value: number): Uint8Array {
  const bytes = new Uint8Array(8)
  new DataView(bytes.buffer).setBigUint64(0, BigInt(value), true)
  return bytes
}
