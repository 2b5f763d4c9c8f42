// What runs in a process of its own: the relay, or one clone.
import { once } from 'node:events'

const [role, url, folder] = process.argv.slice(2)

if (role === 'relay') {
  const [options] = await once(process, 'message')
  const { startRelay } = await import('wnfs-sdk/relay')
  const relay = await startRelay(options)
  process.once('disconnect', () => relay.close())
  process.send({ url: relay.url, adminToken: relay.adminToken })
} else {
  const [{ openStore }, { remote, Replica }] = await Promise.all([
    import('wnfs-sdk/node'),
    import('wnfs-sdk/sync'),
  ])
  const store = await openStore(folder)
  await Replica.clone({ ...store, remotes: [remote(url, { token: process.env.WNFS_TOKEN })] })
  await store.close()
}
