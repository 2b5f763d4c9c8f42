/** Draws a version graph beside the text of `log`. */

/** Indexed by the directions in which lines leave a cell: up 1, down 2, left 4, right 8. */
const JOINTS = ' │││─╯╮┤─╰╭├─┴┬┼'

/** Each lane runs down to the version that it is waiting for. */
type Lanes = (string | undefined)[]

export class Graph {
  #lanes: Lanes = []

  /** The rows for one version. Versions have to come before their parents. */
  draw(id: string, parents: string[], [title, ...details]: string[]): string[] {
    const before = [...this.#lanes]
    const own = before.includes(id) ? before.indexOf(id) : freeLane(before)
    before[own] = id
    const { after, joined } = leadToParents(before, own, parents)
    this.#lanes = after.slice(0, after.findLastIndex((lane) => lane !== undefined) + 1)

    const width = Math.max(before.length, after.length) * 2
    const row = (cells: string[], text: string): string => `${cells.join(' ').padEnd(width)}${text}`.trimEnd()
    const bars = before.map((lane): string => (lane === undefined ? ' ' : '│'))
    return [
      row(bars.with(own, '●'), title),
      ...details.map((text) => row(parents.length > 0 ? bars : bars.with(own, ' '), text)),
      ...(joined.size > 1 ? [joints(before, after, joined)] : []),
    ]
  }
}

/** The lanes below a version, and those that a line joins to its own. */
function leadToParents(before: Lanes, own: number, parents: string[]): { after: Lanes; joined: Set<number> } {
  const after = before.with(own, undefined)
  const joined = new Set([own])
  for (const parent of parents) {
    let lane = after.indexOf(parent)
    if (lane > own && parents.length === 1) {
      // Two branches meet, and go on in the lane further left.
      joined.add(lane)
      after[lane] = undefined
      lane = -1
    }
    if (lane === -1) lane = after[own] === undefined ? own : freeLane(after)
    after[lane] = parent
    joined.add(lane)
  }
  return { after, joined }
}

function freeLane(lanes: Lanes): number {
  return lanes.includes(undefined) ? lanes.indexOf(undefined) : lanes.length
}

function joints(before: Lanes, after: Lanes, joined: Set<number>): string {
  const [first, last] = [Math.min(...joined), Math.max(...joined)]
  const cells = after.map((below, lane) => {
    const vertical = (before[lane] === undefined ? 0 : 1) + (below === undefined ? 0 : 2)
    const horizontal = (lane > first && lane <= last ? 4 : 0) + (lane >= first && lane < last ? 8 : 0)
    // A lane that is only crossed stays unbroken.
    const joint = JOINTS[vertical && !joined.has(lane) ? vertical : vertical + horizontal]
    return joint + (horizontal >= 8 ? '─' : ' ')
  })
  return cells.join('').trimEnd()
}
