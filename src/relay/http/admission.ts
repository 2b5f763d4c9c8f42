/** Lets callers in: requests and WebSockets alike need a token and stay within its allowance. */
import { Cache } from '../../blocks/cache.ts'
import { quote, WnfsError } from '../../blocks/errors.ts'
import type { RelayLimits } from '../api.ts'
import type { Grant, Tokens } from '../tokens.ts'

const REMEMBERED_CALLERS = 100_000

export interface Caller {
  name: string
  token: string | undefined
  address: string
}

/** A caller who was let in. */
export interface Admission {
  grant: Grant
  /** Looks whether the token still holds, for when the notice of a revocation may have been lost. */
  recheck(): void
  leave(): void
}

export class AdmissionControl {
  readonly #tokens: Tokens
  readonly #limits: Required<RelayLimits>
  readonly #allowances = new Cache<string, { left: number; at: number }>(REMEMBERED_CALLERS)
  readonly #open = new Map<string, number>()

  constructor(tokens: Tokens, limits: Required<RelayLimits>) {
    this.#tokens = tokens
    this.#limits = limits
  }

  /** `onEnd` is called if the token is revoked, or can no longer be checked, before the caller leaves. */
  async admit({ name, token, address }: Caller, onEnd: (reason: unknown) => void): Promise<Admission> {
    let recheck: (() => void) | undefined
    let wasNoticed = false
    // Watching starts before the look-up, or a revocation between the two would go unseen.
    const unwatch = this.#tokens.watch(name, () => {
      wasNoticed = true
      recheck?.()
    })
    try {
      const grant = token ? await this.#tokens.grantFor(name, token) : undefined
      // Strangers count by address, apart from tokens: behind a proxy they must not use up anyone's allowance.
      const key = grant ? `${name}/${grant.id}` : address
      this.#spend(key)
      if (!grant) {
        const problem = token ? 'The token is not valid for' : 'A token is needed for'
        throw new WnfsError('UNAUTHORIZED', `${problem} ${quote(name)}`)
      }
      const release = this.hold(key)
      recheck = () => void this.#tokens.confirm(grant).catch(onEnd)
      if (wasNoticed) recheck()
      return { grant, recheck, leave: () => [unwatch, release].forEach((undo) => undo()) }
    } catch (error) {
      unwatch()
      throw error
    }
  }

  /** Counts an open connection until the returned function is first called. */
  hold(key: string): () => void {
    const { connections } = this.#limits
    const open = this.#open.get(key) ?? 0
    if (open >= connections) {
      throw new WnfsError(
        'RATE_LIMITED',
        `Too many connections are open at once: the limit is ${connections}`,
      )
    }
    this.#open.set(key, open + 1)
    let isHeld = true
    return () => {
      if (!isHeld) return
      isHeld = false
      const left = (this.#open.get(key) ?? 1) - 1
      if (left > 0) this.#open.set(key, left)
      else this.#open.delete(key)
    }
  }

  /** A bucket that holds one second's requests and refills evenly. */
  #spend(key: string): void {
    const rate = this.#limits.requestsPerSecond
    const now = performance.now()
    const last = this.#allowances.get(key)
    const left = last ? Math.min(rate, last.left + ((now - last.at) * rate) / 1000) : rate
    if (left < 1) throw new WnfsError('RATE_LIMITED', `Too many requests: the limit is ${rate} a second`)
    this.#allowances.set(key, { left: left - 1, at: now })
  }
}
