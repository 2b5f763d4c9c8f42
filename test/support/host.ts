// What anyone who stores the blocks can do to a root, with no key.
import * as dagCbor from '@ipld/dag-cbor'
import { blake3 } from '@noble/hashes/blake3.js'
import { CID } from 'multiformats/cid'
import { create as digestOf } from 'multiformats/hashes/digest'
import { createHash } from 'node:crypto'
import type { Blockstore } from 'wnfs-sdk'
import { Blocks } from '../../src/blocks/blocks.ts'
import { toCid, toLink } from '../../src/blocks/link.ts'
import { Forest } from '../../src/private/forest/forest.ts'
import { labelOf } from '../../src/private/keys/names.ts'

export type Pair = [name: Uint8Array, values: CID[]]

export interface RootFields {
  forest: CID
  privateLog?: CID
  loggedForest?: CID
}

const RAW = 0x55
const sha256 = (bytes: Uint8Array) => new Uint8Array(createHash('sha256').update(bytes).digest())

/** For a store that answers at once. */
export class Host {
  readonly store: Blockstore

  constructor(store: Blockstore) {
    this.store = store
  }

  bytes(cid: CID): Uint8Array {
    return this.store.get(cid) as Uint8Array
  }

  fields<Fields = RootFields>(cid: CID): Fields {
    return dagCbor.decode(this.bytes(cid))
  }

  putBytes(bytes: Uint8Array, codec = RAW): CID {
    const cid = CID.createV1(codec, digestOf(0x12, sha256(bytes)))
    void this.store.put(cid, bytes)
    return cid
  }

  /** Leaves out what is undefined. */
  put(fields: object): CID {
    const present = Object.entries(fields).filter(([, value]) => value !== undefined)
    return this.putBytes(dagCbor.encode(Object.fromEntries(present)), dagCbor.code)
  }

  /** The same bytes under the other hash. */
  alias(cid: CID): CID {
    const bytes = this.bytes(cid)
    if (cid.multihash.code !== 0x12) return this.putBytes(bytes)
    const alias = CID.createV1(RAW, digestOf(0x1e, blake3(bytes)))
    void this.store.put(alias, bytes)
    return alias
  }

  pairs(root: CID): Pair[] {
    type Node = [Uint8Array, (CID | Pair[])[]]
    const below = ([, pointers]: Node): Pair[] =>
      pointers.flatMap((pointer) => (Array.isArray(pointer) ? pointer : below(this.fields<Node>(pointer))))
    return below(this.fields<{ root: Node }>(this.fields(root).forest).root)
  }

  /** The name under which a block is filed. */
  nameOf(root: CID, block: CID): Uint8Array {
    return this.pairs(root).find(([, values]) => values.some((value) => value.equals(block)))![0]
  }

  async forestWith(root: CID, pairs: Pair[]): Promise<CID> {
    const blocks = new Blocks(this.store)
    const forest = await Forest.load(blocks, toLink(this.fields(root).forest))
    const added = pairs.map(([name, values]) => ({ name, label: labelOf(name), values: values.map(toLink) }))
    const { link } = await forest.insert(added)
    await blocks.flush()
    return toCid(link)
  }

  /** A log entry that claims the forest. */
  entry(previous: (CID | undefined)[], forest: CID, more: object = {}): CID {
    const fields = {
      version: '1.0.0',
      previous: previous.filter(Boolean),
      hash: sha256(forest.bytes),
      ...more,
    }
    return this.put({ 'wnfs/log': fields })
  }

  /** The root with more pairs, and an entry for them. */
  async withPairs(root: CID, pairs: Pair[]): Promise<CID> {
    const [fields, forest] = [this.fields(root), await this.forestWith(root, pairs)]
    return this.put({ ...fields, forest, privateLog: this.entry([fields.privateLog], forest) })
  }
}
