/** Gathers the chunks of a file into a tree of lists as they arrive, with all chunks at one depth. */

const FEWEST_PARTS = 16
const MOST_PARTS = 256
const USUAL_FURTHER_PARTS = 64

/**
 * Whether a list ends here, going by a byte of its last part's hash. As with chunks, an insertion then changes only
 * the lists around it.
 */
export function endsByContent(length: number, hashByte: number): boolean {
  return length >= MOST_PARTS || (length >= FEWEST_PARTS && hashByte % USUAL_FURTHER_PARTS === 0)
}

export class PartTree<Part> {
  /** From the chunks up: the parts that are in no stored list yet. */
  readonly #levels: Part[][] = [[]]
  readonly #isFull: (parts: readonly Part[]) => boolean
  readonly #store: (parts: Part[], height: number) => Part

  /** `store` gives the part that stands for a list. A list of chunks has the height 0. */
  constructor(isFull: (parts: readonly Part[]) => boolean, store: (parts: Part[], height: number) => Part) {
    this.#isFull = isFull
    this.#store = store
  }

  add(part: Part, height = 0): void {
    const list = (this.#levels[height] ??= [])
    if (list.length > 0 && this.#isFull(list)) this.#close(height)
    list.push(part)
  }

  /** Stores all lists but the top one, and gives that. */
  finish(): { parts: Part[]; height: number } {
    let height = 0
    for (; height < this.#levels.length - 1; height++) this.#close(height)
    return { parts: this.#levels[height], height }
  }

  #close(height: number): void {
    this.add(this.#store(this.#levels[height].splice(0), height), height + 1)
  }
}
