/** Tells watchers in this process to look again. A notice carries nothing, so a spare one is harmless. */

export const headsTopic = (name: string): string => `heads/${name}`
export const tokensTopic = (name: string): string => `tokens/${name}`

export class Notices {
  readonly #listeners = new Map<string, Set<() => void>>()

  watch(topic: string, listener: () => void): () => void {
    const listeners = this.#listeners.get(topic) ?? new Set()
    this.#listeners.set(topic, listeners.add(listener))
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#listeners.delete(topic)
    }
  }

  notify(topic: string): void {
    for (const listener of this.#listeners.get(topic) ?? []) listener()
  }

  /** For when notices may have been missed. */
  notifyAll(): void {
    for (const topic of this.#listeners.keys()) this.notify(topic)
  }
}
