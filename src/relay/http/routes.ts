/** Reads what a request asks for, and whether its origin may ask. */
import type { IncomingMessage } from 'node:http'
import { quote, WnfsError } from '../../blocks/errors.ts'
import type { Route } from '../../sync/api.ts'
import { PROTOCOL_VERSION, ROUTES } from '../../sync/protocol/messages.ts'
import { checkFileSystemName } from '../storage/backend.ts'

export type Target =
  | { route: 'health' | 'metrics'; name?: undefined }
  | { route: Route | 'live' | 'tokens'; name: string; id?: string }

/** The path is taken as it was sent: nothing in it is decoded, and `..` means nothing. */
export function targetOf({ url = '' }: IncomingMessage): Target {
  const [path] = url.split('?', 1)
  if (path === '/health') return { route: 'health' }
  if (path === '/metrics') return { route: 'metrics' }
  const [, name, version, action, id] = /^\/([^/]*)\/v(\d+)\/([^/]+)(?:\/([^/]+))?$/.exec(path) ?? []
  if (version && version !== String(PROTOCOL_VERSION)) {
    throw new WnfsError(
      'UNSUPPORTED_VERSION',
      `The request is for version ${quote(version)} of the protocol, and this relay speaks ${PROTOCOL_VERSION}`,
    )
  }
  const route = ([...ROUTES, 'live', 'tokens'] as const).find((known) => known === action)
  if (!route || (id !== undefined && route !== 'tokens')) {
    throw new WnfsError(
      'NOT_FOUND',
      `This WNFS relay has nothing at ${quote(path)}. A remote is <relay>/<name>`,
    )
  }
  checkFileSystemName(name)
  return { route, name, id }
}

/** Programs other than browsers send no origin. */
export function checkOrigin(
  { headers: { origin } }: IncomingMessage,
  allowed: Set<string> | undefined,
): void {
  if (allowed && origin !== undefined && !allowed.has(origin)) {
    throw new WnfsError('FORBIDDEN', `Pages from ${quote(origin)} may not use this relay`)
  }
}
