/** Tells a writer's faults from a store's. */
import { hasCode, type WnfsError } from '../blocks/errors.ts'

export function isBadData(error: unknown): error is WnfsError {
  return hasCode(error, 'INVALID_DATA', 'UNSUPPORTED_VERSION', 'LIMIT_EXCEEDED')
}

export function isStoreDamage(error: unknown): error is WnfsError {
  return hasCode(error, 'MISSING_BLOCK', 'CORRUPT_BLOCK')
}
