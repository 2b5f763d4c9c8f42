/** An access key, and caches of pure functions of it. Nothing here depends on a forest, so no view depends on it. */
import type { Blocks } from '../blocks/blocks.ts'
import { fromBinary, toBinary } from '../blocks/bytes.ts'
import { Cache } from '../blocks/cache.ts'
import { sha256 } from '../crypto/index.ts'
import { Forest } from './forest/forest.ts'
import type { AccessKey } from './keys/access-key.ts'
import type { Header } from './keys/header.ts'
import { isHashed, labelOf, Names, type Setup } from './keys/names.ts'
import type { WrappedLevel } from './entries.ts'
import { Memos } from './memo.ts'
import type { PrivateNode, Revision, RevisionSource, Unsealed } from './revision.ts'

export interface ForestName {
  readonly name: Uint8Array
  readonly label: Uint8Array
}

const CACHED_NODE_BYTES = 32 * 1024 * 1024
const CACHED_NAMES = 50_000

export class Keyring implements RevisionSource {
  readonly blocks: Blocks
  readonly key: AccessKey
  readonly names: Names
  /** A snapshot key has none. */
  readonly memos: Memos | undefined
  readonly unsealed = new Cache<string, Unsealed>(CACHED_NODE_BYTES)
  readonly nodes = new Cache<Revision, PrivateNode>(CACHED_NODE_BYTES)
  readonly shards = new Cache<string, WrappedLevel>(CACHED_NODE_BYTES)
  /** Deriving a name is the costly step of all private work: a search for a prime, and a 2048-bit power. */
  readonly #forestNames = new Cache<string, ForestName>(CACHED_NAMES)

  constructor(blocks: Blocks, key: AccessKey, setup: Setup) {
    this.blocks = blocks
    this.key = key
    this.names = new Names(setup)
    this.memos = key.temporalKey && new Memos(key.temporalKey, Forest.emptyLink(setup))
  }

  revisionName({ name, ratchet }: Header): ForestName {
    if (isHashed(name)) return withLabel(this.names.revision(name, ratchet))
    const inputs = [ratchet.large, ratchet.medium, ratchet.small, name].map(toBinary).join('')
    return this.#forestName(inputs, () => this.names.revision(name, ratchet))
  }

  contentName(baseName: Uint8Array, key: Uint8Array, index: number): ForestName {
    const inputs = `${index} ${toBinary(key)}${toBinary(baseName)}`
    return this.#forestName(inputs, () => this.names.contentBlock(baseName, key, index))
  }

  #forestName(inputs: string, derive: () => Uint8Array): ForestName {
    // Hashed, as the inputs are larger than what is kept.
    const cacheKey = toBinary(sha256(fromBinary(inputs)))
    let known = this.#forestNames.get(cacheKey)
    if (!known) this.#forestNames.set(cacheKey, (known = withLabel(derive())))
    return known
  }
}

function withLabel(name: Uint8Array): ForestName {
  return { name, label: labelOf(name) }
}
