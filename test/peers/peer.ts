/** wnfs 0.2.2, which is rs-wnfs as WebAssembly, on one of our stores. It hashes with BLAKE3. */
import * as dagCbor from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { randomBytes } from 'node:crypto'
import {
  AccessKey,
  type BlockStore,
  PrivateDirectory,
  PrivateForest,
  PrivateNode,
  PublicDirectory,
} from 'wnfs'
import { FileSystem, type Key, MemoryBlockstore } from 'wnfs-sdk'
import { encodeAccessKey, parseKey } from '../../src/private/keys/access-key.ts'
import { describeBytes, type Tree } from './listing.ts'

type Section = 'public' | 'exchange' | 'private'
type Directory = PublicDirectory | PrivateDirectory
type Place = { section: Section; names: string[] }

const rng = { randomBytes: (count: number) => new Uint8Array(randomBytes(count)) }
const TIME = new Date(1_700_000_000_000)

function placeOf(path: string): Place {
  const [section, ...names] = path.split('/').filter(Boolean)
  return { section: section as Section, names }
}

function peerStore(blockstore: MemoryBlockstore): BlockStore {
  return {
    getBlock: async (cid) => blockstore.get(CID.decode(cid)),
    hasBlock: async (cid) => blockstore.has(CID.decode(cid)),
    putBlockKeyed: async (cid, bytes) => blockstore.put(CID.decode(cid.slice()), bytes.slice()),
  }
}

export const peerKey = (key: Key): AccessKey => AccessKey.fromBytes(encodeAccessKey(parseKey(key)))

/** Takes our paths. `/private` is whichever directory the key opens. */
export class Peer {
  readonly store: BlockStore
  readonly blockstore: MemoryBlockstore
  forest!: PrivateForest
  /** The key to the private revision that was stored last. */
  key!: Uint8Array
  public!: PublicDirectory
  exchange!: PublicDirectory
  private?: PrivateDirectory

  private constructor(blockstore: MemoryBlockstore) {
    this.blockstore = blockstore
    this.store = peerStore(blockstore)
  }

  static create(): Peer {
    const peer = new Peer(new MemoryBlockstore())
    peer.forest = new PrivateForest(rng)
    peer.public = new PublicDirectory(TIME)
    peer.exchange = new PublicDirectory(TIME)
    peer.private = new PrivateDirectory(peer.forest.emptyName(), TIME, rng)
    return peer
  }

  /** Opens the current root of a file system, and with a key its newest private revision. */
  static async open({ blockstore, root }: Pick<FileSystem, 'blockstore' | 'root'>, key?: Key): Promise<Peer> {
    const peer = new Peer(blockstore as MemoryBlockstore)
    const links = dagCbor.decode<Record<string, CID>>(peer.blockstore.get(root))
    peer.public = await PublicDirectory.load(links.public.bytes, peer.store)
    peer.exchange = await PublicDirectory.load(links.exchange.bytes, peer.store)
    peer.forest = await PrivateForest.load(links.forest.bytes, peer.store)
    if (key) {
      const first = await PrivateNode.load(peerKey(key), peer.forest, peer.store)
      peer.private = (await first.searchLatest(peer.forest, peer.store)).asDir()
    }
    return peer
  }

  async write(path: string, data: string | Uint8Array): Promise<void> {
    const { section, names } = placeOf(path)
    const bytes = typeof data === 'string' ? new TextEncoder().encode(data) : data
    if (section !== 'private')
      this[section] = (await this[section].write(names, bytes, TIME, this.store)).rootDir
    else this.#take(await this.private!.write(names, true, bytes, TIME, this.forest, this.store, rng))
  }

  async rm(path: string): Promise<void> {
    const { section, names } = placeOf(path)
    if (section !== 'private') this[section] = (await this[section].rm(names, this.store)).rootDir
    else this.#take(await this.private!.rm(names, true, this.forest, this.store))
  }

  async mv(from: string, to: string): Promise<void> {
    const [{ section, names }, target] = [placeOf(from), placeOf(to).names]
    if (section !== 'private')
      this[section] = (await this[section].basicMv(names, target, TIME, this.store)).rootDir
    else this.#take(await this.private!.basicMv(names, target, true, TIME, this.forest, this.store, rng))
  }

  /** Every file and directory of a section. Each private node is searched for later revisions. */
  async tree(section: Section): Promise<Tree> {
    const tree: Tree = {}
    const directories: [string, Directory][] = [['', this[section]!]]
    for (const [prefix, directory] of directories) {
      for (const [name, child] of await this.#childrenOf(directory)) {
        const isFile = child instanceof Uint8Array
        if (!isFile) directories.push([`${prefix}${name}/`, child])
        tree[prefix + name] = isFile ? describeBytes(child) : null
      }
    }
    return tree
  }

  /** Stores the trees under a root as rs-wnfs writes it: with no log and no setting. */
  async commit(): Promise<CID> {
    if (this.private) {
      const [key, forest] = await this.private.store(this.forest, this.store, rng)
      this.key = key.toBytes()
      this.forest = forest
    }
    const bytes = dagCbor.encode({
      public: CID.decode(await this.public.store(this.store)),
      exchange: CID.decode(await this.exchange.store(this.store)),
      forest: CID.decode(await this.forest.store(this.store)),
      version: '1.0.0',
    })
    const root = CID.createV1(dagCbor.code, await sha256.digest(bytes))
    this.blockstore.put(root, bytes)
    return root
  }

  /** Commits, and opens the result with our library. */
  async handOver(key?: Key): Promise<FileSystem> {
    const root = await this.commit()
    return FileSystem.open({ blockstore: this.blockstore, root, key: key ?? this.key })
  }

  /** Each file as its content. */
  async #childrenOf(directory: Directory): Promise<Map<string, Directory | Uint8Array>> {
    const { forest, store } = this
    const children = new Map<string, Directory | Uint8Array>()
    if (directory instanceof PublicDirectory) {
      for (const { name } of await directory.ls([], store)) {
        const node = await directory.lookupNode(name, store)
        children.set(name, node.isFile() ? await node.asFile().getContent(store) : node.asDir())
      }
      return children
    }
    for (const { name } of (await directory.ls([], false, forest, store)).result) {
      const node = await directory.lookupNode(name, true, forest, store)
      children.set(name, node.isFile() ? await node.asFile().getContent(forest, store) : node.asDir())
    }
    return children
  }

  #take({ rootDir, forest }: { rootDir: PrivateDirectory; forest: PrivateForest }): void {
    this.private = rootDir
    this.forest = forest
  }
}

/** A second replica of the same version. */
export function fork({ blockstore, root, key }: FileSystem): Promise<FileSystem> {
  return FileSystem.open({ blockstore, root, key })
}

export async function withFiles(
  files: Record<string, string | Uint8Array>,
): Promise<FileSystem & { key: string }> {
  const fs = await FileSystem.create()
  await fs.transaction(async (tx) => {
    for (const [path, data] of Object.entries(files)) await tx.write(path, data)
  })
  return fs
}
