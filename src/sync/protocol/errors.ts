/** Sorts and names the failures of a sync. */
import { hasCode, messageOf, quote, WnfsError } from '../../blocks/errors.ts'
import { checkSignal } from '../../blocks/task.ts'
import { isDamage } from '../../blocks/faults.ts'

/** Whether the blocks are at fault, and not the store, the network or the caller. */
export function isBadData(error: unknown): error is WnfsError {
  return isDamage(error) || hasCode(error, 'INCOMPATIBLE_FORESTS')
}

export function unlessBadData(error: unknown): undefined {
  if (isBadData(error)) return undefined
  throw error
}

/** Names what a transport threw. */
export function unreachable(remote: string, error: unknown): WnfsError {
  if (error instanceof WnfsError) return error
  // `fetch` says only that it failed, and keeps the reason in its cause.
  const reason = messageOf(error instanceof Error && error.cause instanceof Error ? error.cause : error)
  const problem = quote(reason || messageOf(error)).slice(1, -1)
  return new WnfsError('UNREACHABLE', `The connection to ${quote(remote)} failed: ${problem}`, {
    cause: error,
  })
}

/** A refusal that says when to ask again. */
export class Postponed extends WnfsError {
  readonly milliseconds: number

  constructor(code: WnfsError['code'], message: string, milliseconds: number) {
    super(code, message)
    this.milliseconds = milliseconds
  }
}

/** A resolver or a callback may throw anything. */
export function asWnfsError(error: unknown): WnfsError {
  if (error instanceof WnfsError) return error
  return new WnfsError('ABORTED', `The sync was ended by an error: ${quote(messageOf(error))}`, {
    cause: error,
  })
}

/** Stops waiting once the signal is aborted. The call itself may run on. */
export async function unlessAborted<T>(signal: AbortSignal | undefined, call: () => Promise<T>): Promise<T> {
  let abort = (): void => {}
  try {
    checkSignal(signal)
    return await new Promise<T>((resolve, reject) => {
      abort = reject
      signal?.addEventListener('abort', abort)
      call().then(resolve, reject)
    })
  } catch (error) {
    checkSignal(signal)
    throw error
  } finally {
    signal?.removeEventListener('abort', abort)
  }
}
