/** A lazy sequence that many readers can go through, and that is worked out once. */

export class Replay<Item> implements AsyncIterable<Item> {
  readonly #start: () => AsyncIterator<Item>
  readonly #items: Item[] = []
  #source: AsyncIterator<Item> | undefined
  #pulling: Promise<boolean> | undefined

  /** `start` must give the same items each time. It is called again only after a failure. */
  constructor(start: () => AsyncIterator<Item>) {
    this.#start = start
  }

  /** How many items have been worked out so far. */
  get length(): number {
    return this.#items.length
  }

  async has(index: number): Promise<boolean> {
    while (index >= this.#items.length) {
      this.#pulling ??= this.#pull().finally(() => (this.#pulling = undefined))
      if (!(await this.#pulling)) return false
    }
    return true
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Item> {
    for (let index = 0; await this.has(index); index++) yield this.#items[index]
  }

  async #pull(): Promise<boolean> {
    const source = this.#source ?? (await this.#resume())
    // A source that throws is finished, so it is kept only once it has answered.
    this.#source = undefined
    const next = await source.next()
    this.#source = source
    if (!next.done) this.#items.push(next.value)
    return !next.done
  }

  async #resume(): Promise<AsyncIterator<Item>> {
    const source = this.#start()
    for (let skipped = 0; skipped < this.#items.length; skipped++) await source.next()
    return source
  }
}
