// Runs unchanged on Node and in Chromium.
import { FileSystem, readCar, type Reader, writeCar } from 'wnfs-sdk'

const now = (): number => 1_700_000_000_000

/** The same bytes on every run, which do not compress. */
export function noise(length: number, seed = 1): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(length)
  for (let i = 0, state = seed; i < length; i++) {
    state ^= state << 13
    state ^= state >>> 17
    bytes[i] = state ^= state << 5
  }
  return bytes
}

/** Each file below a path, with the SHA-256 of its content. */
export async function digests(reader: Reader, path: string): Promise<Record<string, string>> {
  const found: Record<string, string> = {}
  for (const each of await reader.search(`${path}/**`)) {
    if ((await reader.stat(each)).type !== 'file') continue
    const hash = await crypto.subtle.digest('SHA-256', new Uint8Array(await reader.read(each)))
    found[each] = new Uint8Array(hash).join()
  }
  return found
}

/** In base64, which can cross between a test and its page. */
export async function pack(fs: FileSystem): Promise<string> {
  let binary = ''
  for await (const chunk of writeCar(fs.blockstore, fs.root)) {
    for (const byte of chunk) binary += String.fromCharCode(byte)
  }
  return btoa(binary)
}

export async function unpack(car: string, key?: string, into?: FileSystem): Promise<FileSystem> {
  const bytes = Uint8Array.from(atob(car), (character) => character.charCodeAt(0))
  const { blockstore, root } = await readCar(bytes, into?.blockstore)
  return FileSystem.open({ blockstore, root, key, now })
}

/** Edits, forks and merges the public section, and returns the root after each step. */
export async function publicRoots(car: string): Promise<string[]> {
  const fs = await unpack(car)
  const fork = await unpack(car, undefined, fs)
  const steps = [
    () => fs.write('/public/large.bin', noise(700_000)),
    () => fs.write('/public/é/😀.txt', 'Grüße', { metadata: { ratio: 0.1, big: 2n ** 60n } }),
    () => fs.write('/public/\uff5e', new Blob(['sorts apart in UTF-16'])),
    () => fs.write('/public/__proto__', ''),
    () => fs.symlink('large.bin', '/public/link'),
    () => fs.mv('/public/large.bin', '/public/é/moved.bin'),
    () => fork.write('/public/é/😀.txt', 'A conflict'),
    () => fs.merge(fork.root),
    () => fs.resolve('/public/é/😀.txt', 'both'),
    () => fs.configure({ compact: true }),
    () => fs.write('/public/cut.bin', new Blob([noise(3_000_000)])),
    () =>
      fs.transaction(async (tx) => {
        for (let index = 0; index < 200; index++) await tx.write(`/public/é/😀${index}`, `${index}`)
      }),
    () => fork.write('/public/é/late', 'From before the switch'),
    () => fs.merge(fork.root),
  ]
  const roots: string[] = []
  for (const step of steps) {
    await step()
    roots.push(`${fs.root.toString()} ${fork.root.toString()}`)
  }
  return roots
}

export async function writePrivately(fs: FileSystem, author: string): Promise<void> {
  await fs.write(`/private/${author}/large.bin`, noise(600_000, author.length))
  await fs.write(`/private/${author}/text.txt`, `Written by ${author}\n`.repeat(20_000))
  await fs.write('/private/both.txt', `From ${author}`)
}
