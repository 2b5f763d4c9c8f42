/** Hears a relay's notices of new heads over a WebSocket. */
import { openSocket } from '#network'
import { WnfsError } from '../../blocks/errors.ts'
import type { RemoteListener } from '../api.ts'
import { unreachable } from '../protocol/errors.ts'

/** Browsers cannot set a WebSocket's headers and URLs get logged, so the token is the first message. */
export function listenAt(
  url: string,
  token: () => Promise<string | undefined>,
  listener: RemoteListener,
): () => void {
  let socket: WebSocket | undefined
  let isStopped = false
  const stop = (): void => {
    isStopped = true
    socket?.close()
  }
  const fail = (error: unknown): void => {
    if (isStopped) return
    stop()
    listener.onClose(unreachable(url, error))
  }

  async function connect(): Promise<void> {
    const greeting = JSON.stringify({ token: await token() })
    if (isStopped) return
    const opened = (socket = await openSocket(url))
    // An error is followed by a close, which has the reason.
    opened.addEventListener('error', () => {})
    opened.addEventListener('close', ({ code, reason }) =>
      fail(new Error(`closed with code ${code} ${reason}`.trim())),
    )
    opened.addEventListener('open', () => opened.send(greeting))
    opened.addEventListener('message', ({ data }) => {
      const heads = headsIn(data)
      if (!heads) fail(new WnfsError('INVALID_DATA', 'A notice should be JSON with a list of heads'))
      else if (!isStopped) listener.onHeads(heads)
    })
    if (isStopped) stop()
  }

  connect().catch(fail)
  return stop
}

export function headsIn(data: unknown): string[] | undefined {
  try {
    const { heads } = JSON.parse(data as string) as { heads: unknown }
    return Array.isArray(heads) && heads.every((head) => typeof head === 'string') ? heads : undefined
  } catch {
    return undefined
  }
}
