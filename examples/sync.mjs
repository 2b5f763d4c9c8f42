// Two devices sync encrypted files through a relay that never sees the key.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { startRelay } from 'wnfs-sdk/relay'
import { remote, Replica } from 'wnfs-sdk/sync'

const storage = await mkdtemp(join(tmpdir(), 'wnfs-relay-'))
const relay = await startRelay({ storage })
const remotes = [remote(`${relay.url}/notes`, { token: relay.adminToken })]

const laptop = await Replica.create({ remotes, deletes: 'apply' })
await laptop.fs.write('/private/todo.txt', 'Buy milk')
await laptop.sync()

const phone = await Replica.clone({ remotes, key: laptop.fs.key })
console.log('Phone reads:', await phone.fs.readText('/private/todo.txt'))

// Both write before either syncs.
await laptop.fs.write('/private/from-laptop.txt', 'One')
await phone.fs.write('/private/from-phone.txt', 'Two')
for (const device of [laptop, phone, laptop]) await device.sync()
console.log('Laptop has:', ...(await laptop.fs.search('/private/*')))
console.log('One root:', laptop.fs.root.equals(phone.fs.root))

await relay.close()
await rm(storage, { recursive: true })
