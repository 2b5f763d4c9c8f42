// What a key sees, as plain data, read in the three ways that have to agree.
import type { CID } from 'multiformats/cid'
import { type Blockstore, FileSystem, type Reader } from 'wnfs-sdk'
import { Blocks } from '../../../src/blocks/blocks.ts'
import { toLink } from '../../../src/blocks/link.ts'
import { TreeReader } from '../../../src/fs/reader.ts'
import { parseKey } from '../../../src/private/keys/access-key.ts'
import { Names } from '../../../src/private/keys/names.ts'
import { openKeyring } from '../../../src/private/tree.ts'
import { loadRoot } from '../../../src/root/root-block.ts'
import { Snapshot, Workspace } from '../../../src/root/snapshot.ts'
import { DIRECTORY, observe, type Tree } from '../../../src/testing/tree.ts'

export async function view(reader: Reader): Promise<Tree> {
  // The model has no path for the top, which can hide a file as any folder can.
  const conflicts = async (top?: string) => (await reader.conflicts(top)).filter(({ path }) => path !== top)
  const [ls, stat, read] = [reader.ls.bind(reader), reader.stat.bind(reader), reader.read.bind(reader)]
  const tree = await observe({ ls, stat, read, conflicts } as Reader, '/private')
  for (const item of tree.values()) item.values = item.values.map((value) => value.trimEnd())
  return tree
}

export const filesIn = (tree: Tree) =>
  [...tree].flatMap(([path, { values }]) =>
    values.filter((value) => value !== DIRECTORY).map((value) => ({ path, value })),
  )

export const foldersIn = (tree: Tree) =>
  [...tree.keys()].filter((path) => tree.get(path)!.values[0] === DIRECTORY)

export async function freshView(blockstore: Blockstore, root: CID, key: string): Promise<Tree> {
  return view(await FileSystem.open({ blockstore, root, key }))
}

/** With no log, and so no bookmark or note, and with no memo. */
export async function searchedView(blockstore: Blockstore, cid: CID, key: string): Promise<Tree> {
  const workspace = new Workspace(new Blocks(blockstore))
  const root = await loadRoot(workspace.blocks, toLink(cid))
  const keyring = await openKeyring(workspace.blocks, root.forest, parseKey(key))
  keyring.memos!.openMemo = () => undefined
  workspace.keyrings.set('/private', keyring)
  const snapshot = new Snapshot(workspace, { ...root, privateLog: undefined })
  return view(new TreeReader((read) => read(snapshot)))
}

/** Names are pure functions and most of the work, so all readers of one history share them. */
export async function withSharedNames<T>(play: () => Promise<T>): Promise<T> {
  const prototype = Names.prototype as unknown as Record<string, (...inputs: unknown[]) => Uint8Array>
  const originals = { revision: prototype.revision, contentBlock: prototype.contentBlock }
  const known = new Map<string, Uint8Array>()
  const text = (input: unknown): string =>
    input instanceof Uint8Array
      ? Buffer.from(input).toString('latin1')
      : typeof input === 'object'
        ? Object.entries(input!)
            .sort(([a], [b]) => a.localeCompare(b))
            .map(([, value]) => text(value))
            .join()
        : `${input as number}`
  for (const [method, derive] of Object.entries(originals)) {
    prototype[method] = function (...inputs) {
      const key = inputs.map(text).join()
      if (!known.has(key)) known.set(key, derive.apply(this, inputs))
      return known.get(key)!
    }
  }
  try {
    return await play()
  } finally {
    Object.assign(prototype, originals)
  }
}
