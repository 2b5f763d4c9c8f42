// Give one private folder to someone else, with no secret channel, and take it back.
import { FileSystem } from 'wnfs-sdk'

const sender = await FileSystem.create()
await sender.write('/private/trip/plan.txt', 'Go north')
await sender.write('/private/diary.txt', 'Not shared')

// The recipient publishes a public key and keeps the private half.
const recipient = await FileSystem.create()
const exchangeKey = await recipient.publishExchangeKey('phone')
await sender.share('/private/trip', { sender: 'did:example:sender', recipient })

/** What the recipient sees in the sender's blocks as they are now. */
async function look() {
  const { blockstore, root } = sender
  const copy = await FileSystem.open({ blockstore, root })
  const [key] = await copy.receive({ sender: 'did:example:sender', exchangeKey })
  await copy.mount('trip', key)
  return [await copy.search('/shared/trip/**'), await copy.readText('/shared/trip/plan.txt')]
}

console.log('Shared:', ...(await look()))

await sender.write('/private/trip/plan.txt', 'Go north by train')
console.log('After an edit:', ...(await look()))

// New keys shut the recipient out of later versions. What they could read, they still can.
await sender.rotate('/private/trip')
await sender.write('/private/trip/plan.txt', 'Go south')
console.log('After rotating:', ...(await look()))
