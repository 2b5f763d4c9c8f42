// Blocks as someone else might write them, and every way in which the product reads a root.
import * as dagCbor from '@ipld/dag-cbor'
import * as dagPb from '@ipld/dag-pb'
import type { CID } from 'multiformats/cid'
import { compare, diff, FileSystem, merge, verify, writeCar } from 'wnfs-sdk'
import { type Codec, DAG_CBOR, DAG_PB, linkFor, RAW, toCid } from '../../src/blocks/link.ts'
import { encodeFields, type Field } from '../../src/public/protobuf.ts'
import { collect, now, OpenStore, refusalOf } from './support.ts'

type Fields = Record<string, unknown>

export class Forge {
  readonly store: OpenStore

  constructor(original?: OpenStore) {
    this.store = new OpenStore(original)
  }

  block(codec: Codec, bytes: Uint8Array): CID {
    const cid = toCid(linkFor(codec, bytes))
    this.store.put(cid, bytes)
    return cid
  }

  cbor(value: unknown): CID {
    return this.block(DAG_CBOR, dagCbor.encode(value))
  }

  text(text: string): CID {
    return this.block(RAW, new TextEncoder().encode(text))
  }

  file(content: CID, more: Fields = {}): CID {
    return this.#node('wnfs/pub/file', { userland: content, ...more })
  }

  directory(entries: Record<string, CID>, more: Fields = {}): CID {
    return this.#node('wnfs/pub/dir', { userland: entries, ...more })
  }

  /** A UnixFS file of `count` copies of a part that is said to hold `size` bytes. */
  repeated(part: CID, size: number, count: number): CID {
    const sizes = Array.from({ length: count }, (): Field => [4, size])
    const Links = sizes.map(() => ({ Hash: part }))
    return this.block(DAG_PB, dagPb.encode({ Data: encodeFields([[1, 2], ...sizes]), Links }))
  }

  /** A root like `original` but for these fields. `undefined` removes one. */
  root(original: CID, changes: Fields): CID {
    const fields = { ...dagCbor.decode<Fields>(this.store.get(original)!), ...changes }
    return this.cbor(Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)))
  }

  #node(type: string, fields: Fields): CID {
    return this.cbor({ [type]: { version: '1.0.0', metadata: {}, previous: [], ...fields } })
  }
}

export interface Target {
  blockstore: OpenStore
  root: CID
  /** A sound root to compare and merge with. */
  sound: CID
  key?: string
  top: string
}

/** Each call gets a file system of its own. */
export function usesOf({
  blockstore,
  root,
  sound,
  key,
  top,
}: Target): Record<string, () => Promise<unknown>> {
  const on =
    (use: (fs: FileSystem) => Promise<unknown>, at = root) =>
    async (): Promise<unknown> =>
      use(await FileSystem.open({ blockstore, root: at, key, now }))
  return {
    search: on((fs) => fs.search(`${top}/**`)),
    conflicts: on(async (fs) => {
      for (const { versions } of await fs.conflicts(top))
        for (const version of versions) await refusalOf(() => version.read())
    }),
    read: on(async (fs) => {
      for (const path of await fs.search(`${top}/**`)) {
        await refusalOf(() => fs.stat(path))
        await refusalOf(() => fs.read(path))
        await refusalOf(() => fs.readText(path, { offset: 1, length: 3 }))
        await refusalOf(() => collect(fs.history(path, { all: true })))
      }
    }),
    history: on((fs) => collect(fs.history(top, { all: true }))),
    write: on((fs) => fs.write(`${top}/d/both`, 'written')),
    mv: on((fs) => fs.mv(`${top}/d`, `${top}/moved`)),
    cp: on((fs) => fs.cp(`${top}/d`, top === '/public' ? '/private/copy' : '/public/copy')),
    resolve: on((fs) => fs.resolve(`${top}/d/both`, 'both')),
    restore: on((fs) => fs.restore(`${top}/d`, root), sound),
    pretty: on((fs) => fs.configure({ pretty: true })),
    compare: () => compare(blockstore, root, sound),
    diff: () => collect(diff(blockstore, sound, root, { key })),
    merge: () => merge(blockstore, [sound, root], { deletes: 'apply' }),
    'merge with the key': on((fs) => fs.merge(root), sound),
    verify: () => verify(blockstore, root),
    writeCar: () => collect(writeCar(blockstore, root)),
  }
}
