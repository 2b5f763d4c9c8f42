/** Giving keys to others, and opening theirs. */
import { Blocks } from '../blocks/blocks.ts'
import { pathError, quote, WnfsError } from '../blocks/errors.ts'
import { parseLink } from '../blocks/link.ts'
import { checkName } from '../merge/names.ts'
import { type AccessKey, formatKey, parseKey } from '../private/access-key.ts'
import { Forest } from '../private/forest.ts'
import type { Revision } from '../private/revision.ts'
import { receiveShares, stageShare } from '../private/shares.ts'
import { openKeyring, openTree } from '../private/tree.ts'
import type { Key, MountOptions, Reader, ReceiveOptions, ShareOptions } from './api.ts'
import { Editor } from './editor.ts'
import { unrecorded } from './operations.ts'
import { EXCHANGE, existing, find, parsePath, type Path, PRIVATE, SHARED } from './paths.ts'
import { loadRoot } from './root-block.ts'
import type { Session } from './session.ts'
import type { Snapshot } from './snapshot.ts'

export function exchangeKeyPath(device: string): string {
  checkName(device)
  return `${EXCHANGE}/${device}/v1.exchange_key`
}

/** A key names one stored revision, so merges that are only in memory at or below the path are recorded first. */
export async function accessKeyFor(session: Session, path: Path, snapshot: boolean): Promise<AccessKey> {
  let base = await session.current()
  const { section } = await find(base, path)
  if (!section.relocate) throw pathError('INVALID_PATH', path.text, 'is not private, and needs no key')
  if ((await unrecorded(new Editor(base, session.now), path)).length > 0) {
    await session.write({
      async apply(editor) {
        for (const lagging of await unrecorded(editor, path)) {
          const found = existing(await editor.reach(parsePath(lagging)))
          editor.put(found, found.ref)
        }
        editor.paths.clear()
      },
    })
    base = session.snapshot
  }
  const revision = (await find(base, path)).ref as Revision
  if (!snapshot && !revision.isTemporal) {
    throw pathError(
      'READ_ONLY',
      path.text,
      'was opened with a snapshot key, from which only snapshot keys derive',
    )
  }
  const key = { label: await revision.label(), content: revision.id, snapshotKey: revision.snapshotKey }
  return snapshot ? key : { ...key, temporalKey: revision.temporalKey }
}

function checkSender(sender: string): string {
  if (typeof sender !== 'string' || sender.trim() === '')
    throw new WnfsError('INVALID_ARGUMENT', 'A share needs the name of its sender')
  return sender.trim()
}

async function exchangeKeysOf(recipient: Reader): Promise<Uint8Array[]> {
  const moduli: Uint8Array[] = []
  for (const path of await recipient.search(`${EXCHANGE}/*/v1.exchange_key`))
    moduli.push(await recipient.read(path, { length: 257 }))
  if (moduli.length === 0)
    throw pathError(
      'NOT_FOUND',
      EXCHANGE,
      'of the recipient holds no exchange key: they have to publish one first',
    )
  return moduli
}

export async function share(session: Session, path: Path, options: ShareOptions): Promise<void> {
  const sender = checkSender(options?.sender)
  const moduli = await exchangeKeysOf(options.recipient)
  const key = await accessKeyFor(session, path, options.snapshot === true)
  await session.write({
    async apply(editor) {
      const top = editor.base.workspace.foreign.has(path.top!) ? PRIVATE : path.top!
      editor.base.checkWritable(top, path.text)
      const tree = await editor.base.privateTree(top)
      const { blocks } = editor.base.workspace
      for (const modulus of moduli)
        editor.shares.push(await stageShare(blocks, tree.section.state.forest, sender, modulus, key))
      editor.replaceTree(top, tree)
    },
  })
}

export async function receive(
  { workspace: { blocks }, root }: Snapshot,
  options: ReceiveOptions,
): Promise<string[]> {
  const sender = checkSender(options?.sender)
  return (
    await receiveShares(blocks, await Forest.load(blocks, root.forest), sender, options.exchangeKey)
  ).map(formatKey)
}

export function mountTop(name: string): string {
  checkName(name)
  return `${SHARED}/${name}`
}

export async function mount(base: Snapshot, name: string, key: Key, options: MountOptions): Promise<void> {
  const { workspace } = base
  const top = mountTop(name)
  const checkFree = (): void => {
    if (base.tops().includes(top)) throw pathError('ALREADY_EXISTS', top, 'is mounted already')
  }
  checkFree()
  if (options.root === undefined) {
    if (options.blockstore)
      throw new WnfsError('INVALID_ARGUMENT', `Mounting ${quote(name)} from another store needs its root`)
    const keyring = await openKeyring(workspace.blocks, base.root.forest, parseKey(key))
    checkFree()
    workspace.keyrings.set(top, keyring)
    return
  }
  const blocks = new Blocks(options.blockstore ?? workspace.blocks.store)
  const root = await loadRoot(blocks, parseLink(options.root))
  const tree = await openTree(await openKeyring(blocks, root.forest, parseKey(key)), root, { path: top })
  checkFree()
  workspace.foreign.set(top, tree)
}
