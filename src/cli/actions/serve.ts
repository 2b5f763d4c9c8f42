/** `serve`: runs a relay until it is interrupted. */
import { quote } from '../../blocks/errors.ts'
import type { RelayOptions } from '../../relay/api.ts'
import { storageFromEnvironment } from '../../relay/storage/environment.ts'
import { startRelay } from '../../relay/index.ts'
import type { Context } from '../context.ts'
import { warnOf } from '../failure.ts'
import { headOf, useStore } from '../store.ts'

const DEFAULT_PORT = 8787
const DEFAULT_FOLDER = '.wnfs-relay'

export async function serve(context: Context): Promise<void> {
  const { output, options } = context
  const givenToken = context.variable('WNFS_TOKEN')
  const storage = await storageFor(context)
  const relay = await startRelay({
    storage,
    host: options.host?.trim(),
    port: options.port ?? DEFAULT_PORT,
    adminToken: givenToken,
    origins: options.origin,
    limits: { requestBytes: options.maxRequestBytes, requestsPerSecond: options.requestsPerSecond },
    onError: (error) => warnOf(error, output),
  })
  context.defer(() => relay.close())

  const adminToken = givenToken ? undefined : relay.adminToken
  await output.event({ url: relay.url, adminToken }, [
    `Listening on ${relay.url}`,
    ...(adminToken ? [`Admin token: ${adminToken}`] : []),
  ])
  if (typeof storage === 'string') output.note(`Its data is in ${quote(storage)}.`)
  if (adminToken) output.note('That token lasts until the relay stops. Set WNFS_TOKEN to keep one.')
  output.note(`With a token in WNFS_TOKEN, run \`wnfs sync ${relay.url}/${options.peer ?? 'NAME'}\`.`)
  await context.interrupted()
}

async function storageFor(context: Context): Promise<RelayOptions['storage']> {
  const { peer, store: folder } = context.options
  if (!peer) return storageFromEnvironment(context.process.env) ?? context.locate(folder ?? DEFAULT_FOLDER)
  const store = await useStore(context)
  await headOf(store)
  return { peers: { [peer]: store } }
}
