import { CID } from 'multiformats/cid'
import { expect, test } from 'vitest'
import { AccessKey, createShareName, receiveShare, share } from 'wnfs'
import { FileSystem } from 'wnfs-sdk'
import { treeOf } from './listing.ts'
import { Peer, withFiles } from './peer.ts'

const SENDER = 'did:example:sender'
const RSA = { name: 'RSA-OAEP', hash: 'SHA-256' }

// wnfs leaves RSA to its host, and looks for this class among the globals.
class ExchangeKey {
  readonly #key: CryptoKey

  constructor(key: CryptoKey) {
    this.#key = key
  }

  static async fromModulus(modulus: Uint8Array): Promise<ExchangeKey> {
    const jwk = { kty: 'RSA', n: Buffer.from(modulus).toString('base64url'), e: 'AQAB' }
    return new ExchangeKey(await crypto.subtle.importKey('jwk', jwk, RSA, false, ['encrypt']))
  }

  async encrypt(data: Uint8Array): Promise<Uint8Array> {
    return new Uint8Array(await crypto.subtle.encrypt(RSA, this.#key, data.slice()))
  }
}
Object.assign(globalThis, { ExchangeKey })

test('we receive what wnfs shares to the exchange key that we published', async () => {
  const peer = Peer.create()
  await peer.write('/private/gift', 'for you')
  await peer.commit()
  const recipient = await FileSystem.create({ blockstore: peer.blockstore })
  const exchangeKey = await recipient.publishExchangeKey('laptop')
  const exchange = CID.asCID((await recipient.stat('/exchange')).cid)!
  peer.forest = await share(AccessKey.fromBytes(peer.key), 0, SENDER, exchange.bytes, peer.forest, peer.store)

  const root = await peer.commit()
  const sender = await FileSystem.open({ blockstore: peer.blockstore, root })
  const keys = await sender.receive({ sender: SENDER, exchangeKey })
  expect(keys.length).toBe(1)
  await recipient.mount('theirs', keys[0], { root })
  expect(await treeOf(recipient, '/shared/theirs')).toEqual({ gift: 'for you' })
})

test('wnfs receives what we share to the exchange key that it published', async () => {
  const algorithm = { ...RSA, modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1) }
  const pair = await crypto.subtle.generateKey(algorithm, true, ['encrypt', 'decrypt'])
  const modulus = new Uint8Array(
    Buffer.from((await crypto.subtle.exportKey('jwk', pair.publicKey)).n!, 'base64url'),
  )
  const publisher = Peer.create()
  await publisher.write('/exchange/phone/v1.exchange_key', modulus)
  const recipient = await publisher.handOver()

  const fs = await withFiles({ '/private/d/gift': 'for you', '/private/single': 'one file' })
  for (const path of ['/private/d', '/private/single']) await fs.share(path, { sender: SENDER, recipient })

  const peer = await Peer.open(fs)
  const privateKey = {
    decrypt: async (data: Uint8Array) =>
      new Uint8Array(await crypto.subtle.decrypt(RSA, pair.privateKey, data.slice())),
  }
  const receive = (counter: number) =>
    receiveShare(createShareName(counter, SENDER, modulus, peer.forest), privateKey, peer.forest, peer.store)
  peer.private = (await receive(0)).asDir()
  expect(await peer.tree('private')).toEqual({ gift: 'for you' })
  const single = await (await receive(1)).asFile().getContent(peer.forest, peer.store)
  expect(Buffer.from(single).toString()).toBe('one file')
})
