/** The skip ratchet: three hash chains, like the digits of a number in base 256, that only run forward. */
import { concat, equalBytes, utf8 } from '../../blocks/bytes.ts'
import { asBytes, asCount, asMap } from '../../blocks/cbor.ts'
import { WnfsError } from '../../blocks/errors.ts'
import { blake3, deriveKey } from '../../crypto/index.ts'

/** The state of one revision. It has exactly the fields of the wire format. */
export interface Ratchet {
  readonly salt: Uint8Array
  readonly large: Uint8Array
  readonly medium: Uint8Array
  readonly small: Uint8Array
  readonly mediumCounter: number
  readonly smallCounter: number
}

const MEDIUM_EPOCH = 256
const LARGE_EPOCH = 256 * MEDIUM_EPOCH
/** How far `distance` looks: 268 million revisions of one node. */
const SEARCHED_LARGE_EPOCHS = 4096

/** Starts somewhere in its first large epoch, so that the counters do not tell a node's age. */
export function ratchetFromSeed(seed: Uint8Array): Ratchet {
  const [mediumSteps, smallSteps] = deriveKey('wnfs-sdk/1/ratchet offset from seed', seed)
  return advance(ratchetOrigin(seed), mediumSteps * MEDIUM_EPOCH + smallSteps)
}

/** The state before the initial steps. */
export function ratchetOrigin(seed: Uint8Array): Ratchet {
  return startLargeEpoch(hashPair(utf8('Skip Ratchet Slt'), seed), hashPair(utf8('Skip Ratchet Lrg'), seed))
}

export function advance(ratchet: Ratchet, steps: number): Ratchet {
  if (!Number.isSafeInteger(steps) || steps < 0) {
    throw new WnfsError('INVALID_ARGUMENT', `A ratchet cannot advance by ${steps} steps`)
  }
  const target = positionOf(ratchet) + steps
  const largeSteps = Math.floor(target / LARGE_EPOCH)
  const mediumCounter = Math.floor((target % LARGE_EPOCH) / MEDIUM_EPOCH)
  const smallCounter = target % MEDIUM_EPOCH

  const { salt } = ratchet
  const start = largeSteps === 0 ? ratchet : startLargeEpoch(salt, rehash(ratchet.large, largeSteps - 1))
  let { medium, small } = start
  if (mediumCounter === start.mediumCounter) {
    small = rehash(small, smallCounter - start.smallCounter)
  } else {
    // Each medium epoch hashes twice, and the value in between starts its small chain.
    const between = rehash(medium, 2 * (mediumCounter - start.mediumCounter) - 1)
    medium = blake3(between)
    small = rehash(hashPair(salt, between), smallCounter)
  }
  return { salt, large: start.large, medium, small, mediumCounter, smallCounter }
}

/** The steps from one state to the other, or `undefined` if `to` is earlier or of another ratchet. */
export function distance(from: Ratchet, to: Ratchet): number | undefined {
  if (!equalBytes(from.salt, to.salt)) return undefined
  let steps = positionOf(to) - positionOf(from)
  for (let large = from.large, epochs = 0; !equalBytes(large, to.large); large = blake3(large)) {
    if (++epochs > SEARCHED_LARGE_EPOCHS) return undefined
    steps += LARGE_EPOCH
  }
  return steps >= 0 && equalBytes(keyMaterial(advance(from, steps)), keyMaterial(to)) ? steps : undefined
}

/** The steps from a state to the nearest one at this position, which are negative if that one is earlier. */
export function stepsTo(from: Ratchet, position: number): number {
  const half = LARGE_EPOCH / 2
  return ((position - positionOf(from) + LARGE_EPOCH + half) % LARGE_EPOCH) - half
}

/** What a revision's keys and name derive from. */
export function keyMaterial({ large, medium, small }: Ratchet): Uint8Array {
  return concat([large, medium, small])
}

export function temporalKey(ratchet: Ratchet): Uint8Array {
  return deriveKey('wnfs/1.0/temporal derivation from ratchet', keyMaterial(ratchet))
}

export function snapshotKey(temporal: Uint8Array): Uint8Array {
  return deriveKey('wnfs/1.0/snapshot key derivation from temporal', temporal)
}

/** For use inside `decodeCbor`. */
export function readRatchet(value: unknown): Ratchet {
  const fields = asMap(value, 'ratchet')
  const digest = (field: string): Uint8Array => asBytes(fields.get(field), field, 32)
  const counter = (field: string): number => {
    const count = asCount(fields.get(field), field)
    if (count > 255) throw new TypeError(`${field} should be at most 255`)
    return count
  }
  return {
    salt: digest('salt'),
    large: digest('large'),
    medium: digest('medium'),
    small: digest('small'),
    mediumCounter: counter('mediumCounter'),
    smallCounter: counter('smallCounter'),
  }
}

function startLargeEpoch(salt: Uint8Array, previousLarge: Uint8Array): Ratchet {
  const between = hashPair(salt, previousLarge)
  return {
    salt,
    large: blake3(previousLarge),
    medium: blake3(between),
    small: hashPair(salt, between),
    mediumCounter: 0,
    smallCounter: 0,
  }
}

/** Where a state is within its large epoch. That is no secret, and tells whoever has a nearby state how far to go. */
export function positionOf({ mediumCounter, smallCounter }: Ratchet): number {
  return mediumCounter * MEDIUM_EPOCH + smallCounter
}

function hashPair(first: Uint8Array, second: Uint8Array): Uint8Array {
  return blake3(concat([first, second]))
}

function rehash(digest: Uint8Array, times: number): Uint8Array {
  for (let i = 0; i < times; i++) digest = blake3(digest)
  return digest
}
