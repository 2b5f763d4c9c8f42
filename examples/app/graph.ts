/** Draws versions as a list, with the lines between them beside it. */
import { element, shape } from './dom.ts'
import type { Entry } from './history.ts'

const ROW_HEIGHT = 32
const LANE_WIDTH = 20

interface Layout {
  /** For each entry, the lane of its dot. */
  dots: number[]
  /** For each entry, the lane that leads down to each of its parents. */
  routes: number[][]
  width: number
}

const x = (lane: number): number => (lane + 0.5) * LANE_WIDTH
const y = (row: number): number => (row + 0.5) * ROW_HEIGHT

export function drawGraph(entries: Entry[]): HTMLElement {
  const { dots, routes, width } = layOut(entries)
  const lines = entries.flatMap(({ parents }, row) =>
    parents.map((parent, i) => {
      const found = entries.findIndex(({ id }) => id === parent)
      // A parent that is too old to be shown is past the bottom edge.
      const end = found < 0 ? entries.length : found
      const lane = routes[row][i]
      const points = [
        [dots[row], row],
        [lane, row + 0.5],
        [lane, end - 0.5],
        [dots[end] ?? lane, end],
      ]
      return shape('path', { d: pathThrough(end === row + 1 ? [points[0], points[3]] : points) })
    }),
  )
  const circles = entries.map(({ kind, author }, row) =>
    shape('circle', {
      cx: x(dots[row]),
      cy: y(row),
      r: 5.5,
      class: kind,
      'data-device': author,
    }),
  )
  const size = { width: width * LANE_WIDTH, height: entries.length * ROW_HEIGHT }
  return element(
    'div',
    { class: 'graph', style: `--row: ${ROW_HEIGHT}px` },
    shape('svg', { ...size, 'aria-hidden': 'true' }, ...lines, ...circles),
    element('ol', {}, ...entries.map(rowOf)),
  )
}

function rowOf({ id, summary, author, tipOf }: Entry): HTMLElement {
  return element(
    'li',
    { title: author && `By ${author}` },
    element('bdi', {}, summary),
    ...tipOf.map((name) => element('span', { class: 'pill tip', 'data-device': name }, name)),
    element('code', {}, id.slice(-5)),
  )
}

/** A lane is held from a version down to its parent, and is free again after that. */
function layOut(entries: Entry[]): Layout {
  const awaited: (string | undefined)[] = []
  const freeLane = (): number => (awaited.includes(undefined) ? awaited.indexOf(undefined) : awaited.length)
  const layout: Layout = { dots: [], routes: [], width: 1 }
  for (const { id, parents } of entries) {
    const dot = awaited.includes(id) ? awaited.indexOf(id) : freeLane()
    for (const [lane, each] of awaited.entries()) if (each === id) awaited[lane] = undefined
    layout.dots.push(dot)
    layout.routes.push(
      parents.map((parent, i) => {
        const lane = i === 0 ? dot : freeLane()
        awaited[lane] = parent
        return lane
      }),
    )
    layout.width = Math.max(layout.width, dot + 1, awaited.length)
  }
  return layout
}

function pathThrough(points: number[][]): string {
  return points
    .map(([lane, row], i) => {
      if (i === 0) return `M${x(lane)},${y(row)}`
      const middle = y((points[i - 1][1] + row) / 2)
      return `C${x(points[i - 1][0])},${middle} ${x(lane)},${middle} ${x(lane)},${y(row)}`
    })
    .join('')
}
