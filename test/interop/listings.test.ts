import { describe, expect, test } from 'vitest'
import { FileSystem, verify } from 'wnfs-sdk'
import { listOf } from '../peers/listing.ts'
import { expectListing, keyOf, manifestOf, NAMES, openFixture, summaryOf } from './fixtures.ts'

test('the fixtures are there', () => {
  expect(NAMES).toEqual(
    expect.arrayContaining(['nest-root', 'public-history', 'private-history', 'rs-root-tree']),
  )
})

describe.each(NAMES)('%s', (name) => {
  const manifest = manifestOf(name)

  test('the public tree and each of its revisions read as listed', async () => {
    const fs = await openFixture(name)
    expect(fs.root.toString()).toBe(manifest.root)
    expect((await verify(fs.blockstore, fs.root)).problems).toEqual([])
    await expectListing(fs, '/public', manifest.public)
    const { revisions, cid } = manifest.public
    const history = (await listOf(fs.history('/public'))).map((version) => version.cid.toString())
    expect(history[0]).toBe(cid)
    expect(history.slice(0, revisions.length).toReversed()).toEqual(revisions.map((revision) => revision.cid))
    for (const revision of revisions) await expectListing(await fs.at(revision.cid), '/public', revision)
  })

  const section = manifest.private
  if (!section || section.listingConfirmed === false) return

  test('the private tree and each of its revisions read as listed, by history and by their keys', async () => {
    const fs = await openFixture(name)
    await expectListing(fs, '/private', section)
    const history = (await listOf(fs.history('/private'))).toReversed()
    const openWith = (hex: string) =>
      FileSystem.open({ blockstore: fs.blockstore, root: fs.root, key: keyOf(hex) })
    for (const [index, revision] of section.revisions.entries()) {
      await expectListing(await fs.at(history[index].cid), '/private', revision)
      await expectListing(await openWith(revision.snapshotKey), '/private', revision)
      const fromThen = await openWith(revision.accessKey)
      await expectListing(fromThen, '/private', section)
      expect((await listOf(fromThen.history('/private'))).length).toBe(section.revisions.length - index)
    }
  })
})

test("a private file's versions read as listed, with the root's key and with its own", async () => {
  const fs = await openFixture('private-history')
  const { path, accessKey, versions } = manifestOf('private-history').private!.fileHistory!
  await fs.mount('file', keyOf(accessKey))
  for (const file of [`/private/${path}`, '/shared/file']) {
    const read = []
    for await (const { cid } of fs.history(file))
      read.unshift(summaryOf(await (await fs.at(cid, file)).read(file)))
    expect(read).toEqual(versions)
  }
})

test('each share is received and reads as listed', async () => {
  const { senderDid, devices, shares } = manifestOf('share').share!
  const { blockstore, root } = await openFixture('share')
  const sender = await FileSystem.open({ blockstore, root })
  const keys = await sender.receive({ sender: senderDid, exchangeKey: devices[0].privateJwk })
  expect(keys.length).toBe(shares.length)
  const recipient = await openFixture('share-recipient')
  for (const [index, share] of shares.entries()) {
    await recipient.mount(`${index}`, keys[index], { blockstore, root })
    if (share.file) expect(summaryOf(await recipient.read(`/shared/${index}`))).toEqual(share.file)
    else await expectListing(recipient, `/shared/${index}`, share)
  }
})

test("a share of ours to the recipient's published key follows those that are there", async () => {
  const { senderDid: sender, devices, shares } = manifestOf('share').share!
  const fs = await openFixture('share')
  await fs.share('/private/secret.txt', { sender, recipient: await openFixture('share-recipient') })
  const keys = await fs.receive({ sender, exchangeKey: devices[0].privateJwk })
  expect(keys.slice(shares.length)).toEqual([await fs.accessKey('/private/secret.txt')])
})
