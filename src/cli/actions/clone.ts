/** `clone`: fills a new store from a remote. */
import { quote } from '../../blocks/errors.ts'
import { FileSystem } from '../../fs/file-system.ts'
import { Replica } from '../../sync/replica/replica.ts'
import type { Context } from '../context.ts'
import { withHints } from '../failure.ts'
import { givenKey, saveKey } from '../keys.ts'
import { connect, rememberRemote, remoteAt } from '../remotes.ts'
import { fillNewStore, placeForStore, useStore } from '../store.ts'

export async function clone(context: Context, url: string): Promise<void> {
  const { output, options } = context
  const known = remoteAt(context, placeForStore(context), url)
  const key = await givenKey(context)
  const replica = await fillNewStore(context, (store) => {
    const remotes = [connect(known)]
    const task = context.task('Fetching blocks')
    return withHints(Replica.clone({ ...store, remotes, content: options.content, ...task }), {
      NOT_FOUND: 'Check the name at the end of the URL. The first `wnfs sync URL` creates a remote.',
      ALREADY_EXISTS: '`wnfs sync URL` syncs it. For another store, choose another folder or --store.',
    })
  })
  context.defer(() => replica.pause())

  const store = await useStore(context)
  await rememberRemote(store.directory, known)
  if (key) {
    const hint = 'The clone is complete without it. Add the right key with `wnfs key import FILE`.'
    await withHints(FileSystem.open({ ...store, key }), { WRONG_KEY: hint })
    await saveKey(store.directory, key)
  }
  await output.result({ root: replica.fs.root, store: store.directory, ...replica.status.counters }, [
    `Cloned ${known.url} into ${quote(store.directory)}`,
  ])
  if (!key) output.note('To read /private, add its key with `wnfs key import FILE`.')
}
