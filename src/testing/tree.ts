/** Reads a section into plain data, so that it can be compared with the model's. */
import type { Reader } from '../index.ts'
import { Violation } from './story.ts'

/** Stands for a directory among a path's values. It sorts before any content that a story writes. */
export const DIRECTORY = '(directory)'
export const LABEL_PREFIX = 'label-'

/** Follows some contents, so that they are too long to be stored inside a compact node. */
export const PADDING = '.'.repeat(600)

export interface Item {
  /** What the path shows, then the other versions in its conflict, if it has one. */
  values: string[]
  /** Metadata keys that the story set. In an expected tree, `undefined` accepts any. */
  labels: string[] | undefined
  id?: string
}

/** A section as plain data, by relative path. */
export type Tree = Map<string, Item>

export function isWithin(path: string, top: string): boolean {
  return path === top || path.startsWith(`${top}/`)
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')))
}

/** Outermost first, without the section's top. */
export function ancestorsOf(path: string): string[] {
  const parent = parentOf(path)
  return parent ? [...ancestorsOf(parent), parent] : []
}

export function isDirectory(tree: Tree, path: string): boolean {
  return path === '' || tree.get(path)?.values[0] === DIRECTORY
}

export function pathsWithin(tree: Tree, top: string): string[] {
  return [...tree.keys()].filter((path) => isWithin(path, top))
}

export async function valueOf(version: { type: string; read(): Promise<Uint8Array> }): Promise<string> {
  return version.type === 'directory'
    ? DIRECTORY
    : new TextDecoder().decode(await version.read()).replace(PADDING, '')
}

/** All that a user can see below `top`: entries, contents, labels and conflicting versions. */
export async function observe(reader: Reader, top: string): Promise<Tree> {
  const tree: Tree = new Map()
  const directories = ['']
  for (const directory of directories) {
    for (const { name, type } of await reader.ls(directory ? `${top}/${directory}` : top)) {
      const path = directory ? `${directory}/${name}` : name
      const { metadata, cid } = await reader.stat(`${top}/${path}`)
      const value = await valueOf({ type, read: () => reader.read(`${top}/${path}`) })
      const labels = Object.keys(metadata).filter((key) => key.startsWith(LABEL_PREFIX))
      tree.set(path, { values: [value], labels, id: cid?.bytes.join() })
      if (type === 'directory') directories.push(path)
    }
  }
  for (const { path, kind, versions } of await reader.conflicts(top)) {
    const item = tree.get(path.slice(top.length + 1))
    const values = [...new Set(await Promise.all(versions.map(valueOf)))]
    const hasItsKind = values.includes(DIRECTORY)
      ? kind === 'type' && values[0] === DIRECTORY
      : kind === 'content'
    if (!item || item.values.length > 1 || values.length < 2 || values[0] !== item.values[0] || !hasItsKind) {
      throw new Violation(
        'a conflict is listed once, with differing versions and the shown one first',
        `${path} shows ${showItem(item)} and has a ${kind} conflict of ${values.join(', ')}`,
      )
    }
    item.values = values
  }
  return tree
}

export function showItem(item: Item | undefined): string {
  if (!item) return 'nothing'
  const [shown, ...others] = item.values
  const conflict = others.length > 0 ? ` in conflict with ${others.toSorted().join(', ')}` : ''
  const labels = item.labels?.length ? ` [${item.labels.toSorted().join(', ')}]` : ''
  return shown + conflict + labels
}

export function expectTree(property: string, actual: Tree, expected: Tree): void {
  for (const path of new Set([...expected.keys(), ...actual.keys()])) {
    const found = actual.get(path)
    const item = expected.get(path)
    const wanted = item && { ...item, labels: item.labels ?? found?.labels }
    if (showItem(found) !== showItem(wanted)) {
      throw new Violation(property, `${path} has ${showItem(found)} instead of ${showItem(wanted)}`)
    }
  }
}
