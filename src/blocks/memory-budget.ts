/** Bounds the memory that one decoded block may take. An empty map is one byte in a block, and 200 in memory. */
import { limitError } from './limits.ts'

const FREE_BYTES = 32 * 2 ** 20
/** Real blocks grow less than sixfold. */
const GROWTH = 8
/** Leaves room in a heap of 256 MB. */
const MOST_BYTES = 192 * 2 ** 20

/** Decoders spend an estimate for each item, before they build it. */
export class MemoryBudget {
  readonly #items: string
  #left: number

  constructor(block: Uint8Array, items: string) {
    this.#items = items
    this.#left = Math.min(FREE_BYTES + GROWTH * block.length, MOST_BYTES)
  }

  spend(bytes: number): void {
    this.#left -= bytes
    if (this.#left < 0) throw new TypeError(`it has too many ${this.#items}`)
  }
}

/** Whether a block is so large that even a real directory could spend its budget. */
export function isHuge(block: Uint8Array): boolean {
  return GROWTH * block.length >= MOST_BYTES
}

/** Keeps a directory from being written that `check` would keep from being read. */
export function checkReadable(block: Uint8Array, check: (block: Uint8Array) => void): void {
  if (!isHuge(block)) return
  try {
    check(block)
  } catch {
    throw limitError('The memory in bytes that reading this directory would take', MOST_BYTES)
  }
}
