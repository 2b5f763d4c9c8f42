/** Aborts a request when its caller does, or when it has been silent for too long. */
import { quote, WnfsError } from '../../blocks/errors.ts'
import { unreachable } from '../protocol/errors.ts'

export class Watchdog {
  readonly #controller = new AbortController()
  readonly signal = this.#controller.signal
  readonly #remote: string
  readonly #timeout: number
  readonly #outer: AbortSignal | undefined
  #timer: ReturnType<typeof setTimeout> | undefined
  #isStopped = false

  readonly #abort = (): void => {
    this.stop()
    this.#controller.abort(new WnfsError('ABORTED', 'The call was aborted'))
  }

  constructor(remote: string, timeout: number, outer: AbortSignal | undefined) {
    this.#remote = remote
    this.#timeout = Math.min(timeout, 2 ** 31 - 1)
    this.#outer = outer
    outer?.addEventListener('abort', this.#abort)
    if (outer?.aborted) this.#abort()
    this.feed()
  }

  feed(): void {
    this.rest()
    if (this.#isStopped) return
    this.#timer = setTimeout(() => {
      const problem = `${quote(this.#remote)} did not answer for ${this.#timeout / 1000} s`
      this.#controller.abort(new WnfsError('UNREACHABLE', problem))
    }, this.#timeout)
  }

  rest(): void {
    clearTimeout(this.#timer)
  }

  stop(): void {
    this.#isStopped = true
    this.rest()
    this.#outer?.removeEventListener('abort', this.#abort)
  }

  explain(error: unknown): WnfsError {
    return unreachable(this.#remote, this.signal.aborted ? this.signal.reason : error)
  }
}
