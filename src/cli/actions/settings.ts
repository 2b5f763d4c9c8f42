/** `init` and `configure`: make a file system, and choose its settings. */
import { quote } from '../../blocks/errors.ts'
import type { Settings } from '../../root/api.ts'
import { FileSystem } from '../../fs/file-system.ts'
import type { Context } from '../context.ts'
import { Failure } from '../failure.ts'
import { addKey, keyFileOf, saveKey } from '../keys.ts'
import { openHead } from '../open.ts'
import { makeStore } from '../store.ts'

export async function init(context: Context): Promise<void> {
  const { output, options } = context
  const { blockstore, head, directory } = await makeStore(context)
  const hint = '`wnfs status` shows it. For another one, choose another folder or --store.'
  const taken = new Failure('ALREADY_EXISTS', `${quote(directory)} already holds a file system`, hint)
  if (await head.get()) throw taken

  const { root, key, settings } = await FileSystem.create({ blockstore, ...chosenSettings(context) })
  // The key is on the disk before anything depends on it. It replaces another only once this root has won.
  await addKey(directory, key)
  if (!(await head.swap(undefined, root, []))) throw taken
  await saveKey(directory, key)

  const keyFile = keyFileOf(directory)
  await output.result({ root, store: directory, keyFile, settings }, [
    `Created a file system in ${quote(directory)}`,
  ])
  output.note(`The key to /private is in ${quote(keyFile)}. Without it, /private is lost for good.`)
  output.note(
    'Back it up away from this disk: `wnfs key show` prints it, and `wnfs key show -o FILE` copies it.',
  )
  if (options.keyFile || context.variable('WNFS_KEY')) {
    output.warn("The key is new. The one from --key-file or WNFS_KEY is another file system's.")
  }
}

export async function configure(context: Context): Promise<void> {
  const fs = await openHead(context)
  await fs.configure(chosenSettings(context))
  await context.output.result({ root: fs.root, settings: fs.settings }, settingLines(fs.settings))
}

export function settingLines({ deletes, pretty }: Required<Settings>): string[] {
  return [`deletes  ${deletes}`, `pretty   ${pretty ? 'on' : 'off'}`]
}

function chosenSettings({ options: { deletes, pretty } }: Context): Settings {
  return { deletes, pretty }
}
