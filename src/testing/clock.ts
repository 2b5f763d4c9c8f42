/** The time in a story, which depends on nothing but its steps, so that public stories replay to the same CIDs. */

const START_MILLISECONDS = 1_700_000_000_000

export class Clock {
  /** A clock that stands still makes nodes of equal content the same node. */
  readonly ticks: boolean
  #seconds = 0

  constructor(ticks = false) {
    this.ticks = ticks
  }

  readonly now = (): number => START_MILLISECONDS + 1000 * this.#seconds

  step(): void {
    if (this.ticks) this.#seconds++
  }
}
