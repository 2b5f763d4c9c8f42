/** The bounded cache that keeps decoded blocks and other things that can be made again. */

/**
 * A bounded cache in two generations: when the young one is full the old one is dropped whole.
 * What is used again moves to the young one, so it behaves like LRU at the cost of a map lookup.
 */
export class Cache<Key, Value> {
  readonly #generationWeight: number
  #young = new Map<Key, { value: Value; weight: number }>()
  #old = new Map<Key, { value: Value; weight: number }>()
  #weight = 0

  constructor(capacity: number) {
    this.#generationWeight = capacity / 2
  }

  get(key: Key): Value | undefined {
    const young = this.#young.get(key)
    if (young) return young.value
    const old = this.#old.get(key)
    if (old) this.set(key, old.value, old.weight)
    return old?.value
  }

  set(key: Key, value: Value, weight = 1): void {
    if (this.#weight >= this.#generationWeight) {
      this.#old = this.#young
      this.#young = new Map()
      this.#weight = 0
    }
    this.#weight += weight - (this.#young.get(key)?.weight ?? 0)
    this.#young.set(key, { value, weight })
  }

  delete(key: Key): void {
    this.#weight -= this.#young.get(key)?.weight ?? 0
    this.#young.delete(key)
    this.#old.delete(key)
  }
}
