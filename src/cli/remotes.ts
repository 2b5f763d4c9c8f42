/** A store's remotes: one owner-only file each in `remotes/`, with the URL and the token that worked. */
import { readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { messageOf, quote } from '../blocks/errors.ts'
import { onDisk } from '../node/disk.ts'
import type { Remote } from '../sync/api.ts'
import { parseRemoteUrl, remote } from '../sync/replica/http-remote.ts'
import type { Context } from './context.ts'
import { Failure, UsageError } from './failure.ts'
import { OWNER_ONLY, replaceFile, statOf } from './disk-files.ts'
import { fingerprint, readSecretJson, secretFolder } from './keys.ts'

export interface KnownRemote {
  url: string
  token?: string
}

const FOLDER = 'remotes'

export function remoteUrl(text: string): string {
  try {
    return parseRemoteUrl(text)
  } catch (error) {
    throw new UsageError(messageOf(error))
  }
}

/** A remote that the user named: WNFS_TOKEN is meant for it. */
export function remoteAt(context: Context, store: string, text: string): KnownRemote {
  const url = remoteUrl(text)
  const file = fileFor(store, url)
  return { url, token: context.variable('WNFS_TOKEN') ?? (statOf(file) && read(file).token) }
}

/** Where there are several, WNFS_TOKEN is sent to none of them: it would give one relay another's token. */
export function knownRemotes(context: Context, store: string): KnownRemote[] {
  const known = storedRemotes(store)
  return known.length === 1 ? [remoteAt(context, store, known[0].url)] : known
}

/** Each with the token that is kept for it. */
export function storedRemotes(store: string): KnownRemote[] {
  const folder = join(store, FOLDER)
  const names = statOf(folder) ? onDisk(folder, () => readdirSync(folder)) : []
  const known = names.filter((name) => name.endsWith('.json')).map((name) => read(join(folder, name)))
  return known.sort((a, b) => (a.url < b.url ? -1 : 1))
}

export function connect({ url, token }: KnownRemote): Remote {
  return remote(url, { token })
}

export async function rememberRemote(store: string, known: KnownRemote): Promise<void> {
  const file = fileFor(store, known.url)
  if (statOf(file) && read(file).token === known.token) return
  secretFolder(store, FOLDER)
  await replaceFile(file, `${JSON.stringify(known)}\n`, OWNER_ONLY)
}

/** Says whether the remote was known. */
export function forgetRemote(store: string, url: string): boolean {
  const file = fileFor(store, url)
  if (!statOf(file)) return false
  onDisk(file, () => rmSync(file))
  return true
}

function fileFor(store: string, url: string): string {
  return join(store, FOLDER, `${fingerprint(url)}.json`)
}

function read(file: string): KnownRemote {
  const hint = 'Remove the file, and run `wnfs sync URL` with the token in WNFS_TOKEN.'
  const { url, token } = readSecretJson(file, hint)
  if (typeof url !== 'string')
    throw new Failure('INVALID_DATA', `${quote(file)} holds no URL`, hint, { path: file })
  return { url, token: typeof token === 'string' ? token : undefined }
}
