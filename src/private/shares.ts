/** Access keys left in the forest for someone who is offline, under names that only sender and recipient can form. */
import type { Blocks } from '../blocks/blocks.ts'
import { type Link, RAW } from '../blocks/link.ts'
import { breathe } from '../blocks/task.ts'
import type { AccessKey } from './keys/access-key.ts'
import { decryptShare, encryptShare, modulusOf } from './keys/exchange-key.ts'
import type { Forest, ForestPair } from './forest/forest.ts'
import { labelOf, Names } from './keys/names.ts'

/** The shares from one sender to one device in counter order, and the name that the next one gets. */
async function sharesTo(
  forest: Forest,
  sender: string,
  modulus: Uint8Array,
): Promise<{ links: Link[]; nextName: Uint8Array }> {
  const names = new Names(forest.setup)
  const links: Link[] = []
  for (let counter = 0; ; counter++) {
    const name = names.share(sender, modulus, counter)
    const values = await forest.get(labelOf(name))
    if (values.length === 0) return { links, nextName: name }
    links.push(...values)
    await breathe()
  }
}

export async function stageShare(
  blocks: Blocks,
  forest: Forest,
  sender: string,
  modulus: Uint8Array,
  key: AccessKey,
): Promise<ForestPair> {
  const { nextName: name } = await sharesTo(forest, sender, modulus)
  return { name, label: labelOf(name), values: [blocks.stage(RAW, await encryptShare(modulus, key))] }
}

export async function receiveShares(
  blocks: Blocks,
  forest: Forest,
  sender: string,
  privateKey: JsonWebKey,
): Promise<AccessKey[]> {
  const keys: AccessKey[] = []
  for (const link of (await sharesTo(forest, sender, modulusOf(privateKey))).links) {
    const key = await decryptShare(privateKey, await blocks.get(link))
    if (key) keys.push(key)
  }
  return keys
}
