import { vi } from 'vitest'

export const PLATFORMS = ['node', 'portable'] as const

/** Fresh copies of the modules that stand on `#platform`, switched to one path. */
export async function loadOn(platform: (typeof PLATFORMS)[number]) {
  const primitives =
    platform === 'node'
      ? await import('../../src/crypto/node.ts')
      : await import('../../src/crypto/portable.ts')
  vi.resetModules()
  vi.doMock('#platform', () => primitives)
  const modules = {
    primitives,
    ...(await import('../../src/crypto/index.ts')),
    ...(await import('../../src/crypto/primes.ts')),
    ...(await import('../../src/private/keys/access-key.ts')),
    ...(await import('../../src/private/keys/names.ts')),
    ...(await import('../../src/private/keys/ratchet.ts')),
  }
  vi.doUnmock('#platform')
  return modules
}
