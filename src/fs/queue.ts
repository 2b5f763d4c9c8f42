/** Keeps overlapping calls in the order in which they were made. */

/** Runs calls one at a time in call order. One that fails does not stop the rest. */
export class Queue {
  #tail: Promise<void> = Promise.resolve()
  #waiting = 0
  #callingOut = 0

  /** The calls that are running or waiting. */
  get length(): number {
    return this.#waiting
  }

  /** Whether the running call waits for the caller's code. A read that queued now might be what it waits for. */
  get isCallingOut(): boolean {
    return this.#callingOut > 0
  }

  run<T>(call: () => Promise<T>): Promise<T> {
    this.#waiting++
    const result = this.#tail.then(call)
    this.#tail = result.then(this.#done, this.#done)
    return result
  }

  async callOut<T>(call: () => T | Promise<T>): Promise<T> {
    this.#callingOut++
    try {
      return await call()
    } finally {
      this.#callingOut--
    }
  }

  readonly #done = (): void => {
    this.#waiting--
  }
}
