/** Sorts the errors that a block can cause by whose fault they are. */
import { hasCode, type WnfsError } from './errors.ts'

/** The fault of whoever wrote the block. */
export function isInvalid(error: unknown): error is WnfsError {
  return hasCode(error, 'INVALID_DATA', 'UNSUPPORTED_VERSION', 'LIMIT_EXCEEDED')
}

export function isStoreDamage(error: unknown): error is WnfsError {
  return hasCode(error, 'MISSING_BLOCK', 'CORRUPT_BLOCK')
}

/** Either of those, and not a store or a network that failed to answer. */
export function isDamage(error: unknown): error is WnfsError {
  return isInvalid(error) || isStoreDamage(error)
}
