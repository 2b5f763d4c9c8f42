/** Which names an entry may have, and their order. */
import { toBinary, utf8 } from '../blocks/bytes.ts'
import { quote, WnfsError } from '../blocks/errors.ts'
import { LIMITS, limitError } from '../blocks/limits.ts'

// oxlint-disable-next-line no-control-regex -- NUL is what this looks for
const FORBIDDEN = /[/\0]|\p{Surrogate}|^\.{0,2}$/u
const NOT_ASCII = /[\u0080-\uffff]/

/** A name is any Unicode text that a path can hold as one segment. */
export function checkName(name: string, path?: string): void {
  if (FORBIDDEN.test(name)) {
    const rule = 'a name is not empty, "." or "..", and holds no "/", NUL or lone surrogate'
    throw new WnfsError('INVALID_PATH', `${quote(path ?? name)} is not allowed: ${rule}`, { path })
  }
  if (name.length * 3 > LIMITS.nameBytes && utf8(name).length > LIMITS.nameBytes) {
    throw limitError(`The length in bytes of the name ${quote(name)}`, LIMITS.nameBytes, path)
  }
}

/** Whether `checkName` would pass a name that is known to be short. */
export function isName(name: string): boolean {
  return !FORBIDDEN.test(name)
}

/** For decoders, whose caller names the block. */
export function checkStoredName(name: string): void {
  if (FORBIDDEN.test(name)) throw new TypeError(`it has an entry named ${quote(name)}`)
  checkName(name)
}

/** The name's UTF-8 bytes as a binary string. */
export function nameBytes(name: string): string {
  return NOT_ASCII.test(name) ? toBinary(utf8(name)) : name
}

/** Sorts by UTF-8 bytes, which is the same in every locale and in rs-wnfs. */
export function sortNames(names: Iterable<string>): string[] {
  const list = [...names]
  // UTF-16 order differs from that only where surrogates meet the characters above them.
  if (!list.some((name) => /[\ud800-\udfff]/.test(name))) return list.sort()
  const keyed = list.map((name) => ({ name, key: name.replace(/[^]/gu, nameBytes) }))
  return keyed.sort((a, b) => (a.key < b.key ? -1 : 1)).map(({ name }) => name)
}
