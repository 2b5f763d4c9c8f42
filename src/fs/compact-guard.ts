/** Lets whoever syncs a file system object before it becomes one that its remotes would refuse. */

const guards = new WeakMap<object, () => Promise<void>>()

export function guardCompact(fs: object, check: () => Promise<void>): void {
  guards.set(fs, check)
}

export async function checkMayBeCompact(fs: object): Promise<void> {
  await guards.get(fs)?.()
}
