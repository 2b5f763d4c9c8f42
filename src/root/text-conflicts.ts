/** A conflict's base, and settling a conflict by merging its versions as text. */
import { hasCode, withPath } from '../blocks/errors.ts'
import { LIMITS } from '../blocks/limits.ts'
import { type Link, toCid, toLink } from '../blocks/link.ts'
import { type TextBase, TextHistory } from '../merge/text-history.ts'
import { mergeText } from '../merge/text.ts'
import { readAll } from '../tree/content.ts'
import type { NodeRef } from '../tree/node.ts'
import { PathHistory } from '../tree/path-history.ts'
import type { Section } from '../tree/section.ts'
import type { Conflict, ConflictBase, ConflictVersion } from './api.ts'
import type { Found } from './paths.ts'
import { isDamage } from '../blocks/faults.ts'

/** A resolution that gets the mark of merged text, and not that of a choice. */
export class MergedText {
  readonly content: Uint8Array

  constructor(content: Uint8Array) {
    this.content = content
  }
}

/** Two of several versions may have a later base than all do, which only their history shows. */
const mergers = new WeakMap<ConflictVersion[], () => Promise<Uint8Array | undefined>>()
const mergedTexts = new WeakSet<ConflictVersion>()

export function noteMergedText(version: ConflictVersion): void {
  mergedTexts.add(version)
}

export function holdsMergedText(version: ConflictVersion): boolean {
  return mergedTexts.has(version)
}

/** The conflict between files at the end of this trail, with its base if it has one that can be read. */
export async function withBase(conflict: Conflict, { section, ref, chain, path }: Found): Promise<Conflict> {
  const directory = chain.at(-2)?.ref
  const history = new TextHistory(section, directory && new PathHistory(directory, path.names.at(-1)!))
  try {
    const sides = await history.sidesOf(ref)
    const base = await history.baseOf(sides)
    mergers.set(conflict.versions, () => atPath(history.merge(sides), conflict.path))
    return base ? { ...conflict, base: describeBase(base, section, conflict.path) } : conflict
  } catch (error) {
    // The conflict matters more than its base.
    if (isDamage(error) || hasCode(error, 'UNREACHABLE')) return conflict
    throw withPath(error, conflict.path)
  }
}

function describeBase(base: TextBase, section: Section, path: string): ConflictBase {
  if (base instanceof Uint8Array) return { read: () => Promise.resolve(base.slice()) }
  const read = async (version: NodeRef): Promise<Uint8Array> =>
    readAll(section, (await version.load()).content!)
  return { cid: toCid(base.id as Link), read: () => atPath(read(base), path) }
}

function atPath<T>(work: Promise<T>, path: string): Promise<T> {
  return work.catch((error: unknown) => Promise.reject(withPath(error, path)))
}

export async function mergeAsText(conflict: Conflict): Promise<MergedText | undefined> {
  const merged = await (mergers.get(conflict.versions)?.() ?? mergeAgainstBase(conflict))
  return merged && new MergedText(merged)
}

/** For a conflict that the caller has put together. */
async function mergeAgainstBase({ base, versions }: Conflict): Promise<Uint8Array | undefined> {
  if (!base || versions.some(({ type }) => type !== 'file')) return undefined
  const inOrder = versions.toSorted((a, b) => (toLink(a.cid) < toLink(b.cid) ? -1 : 1))
  const [common, ...texts] = await Promise.all([base, ...inOrder].map((version) => version.read()))
  if ([common, ...texts].some(({ length }) => length > LIMITS.textBytes)) return undefined
  return texts.reduce<Uint8Array | undefined>(
    (merged, text) => merged && mergeText(common, merged, text),
    common,
  )
}
