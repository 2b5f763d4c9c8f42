// The speed-ups on Node as bars on a logarithmic scale.
import { hardwareOf, times } from './tables.mjs'

const [WIDTH, LEFT, RIGHT, TOP, ROW, FOOT] = [820, 340, 750, 76, 26, 60]
const COLOURS = { text: '#1f2328', faint: '#59636e', grid: '#d8dee4', bar: '#2f6fbb' }

const escaped = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`)

function element(name, attributes, text) {
  const listed = Object.entries(attributes).map(
    ([key, value]) => ` ${key}="${typeof value === 'number' ? Number(value.toFixed(1)) : value}"`,
  )
  return `<${name}${listed.join('')}${text === undefined ? '/>' : `>${escaped(text)}</${name}>`}`
}

const label = (x, y, text, more) => element('text', { x, y, fill: COLOURS.text, ...more }, text)

export function chartOf({ rows: allRows, machine }) {
  const rows = allRows.filter(({ table }) => table === 'speed')
  const values = [1, ...rows.map(({ ratio }) => ratio)]
  // A bar below 1 points left, and needs room for that.
  const [lowest, highest] = [Math.log10(Math.min(...values)), Math.log10(Math.max(...values))]
  const xOf = (ratio) => LEFT + ((Math.log10(ratio) - lowest) / (highest - lowest)) * (RIGHT - LEFT)
  const bottom = TOP + rows.length * ROW
  const height = bottom + FOOT
  const faint = { fill: COLOURS.faint, 'font-size': 12 }

  const grid = [0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000]
    .filter((tick) => xOf(tick) >= LEFT && xOf(tick) <= RIGHT)
    .flatMap((tick) => [
      element('line', { x1: xOf(tick), x2: xOf(tick), y1: TOP - 4, y2: bottom, stroke: COLOURS.grid }),
      label(xOf(tick), bottom + 16, times(tick), { ...faint, 'text-anchor': 'middle' }),
    ])
  const bars = rows.flatMap(({ title, others, ratio }, index) => {
    const y = TOP + index * ROW
    const [start, end] = [xOf(Math.min(ratio, 1)), xOf(Math.max(ratio, 1))]
    return [
      label(20, y + 15, title),
      label(LEFT - 10, y + 15, others[0].name, { ...faint, 'text-anchor': 'end' }),
      element('rect', {
        x: start,
        y: y + 3,
        width: end - start,
        height: 16,
        fill: COLOURS.bar,
      }),
      label(end + 7, y + 15, times(ratio), { 'font-weight': 600 }),
    ]
  })
  const heading = 'How many times as fast as its peer wnfs-sdk is'
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13">`,
    element('title', {}, heading),
    element('rect', { width: WIDTH, height, rx: 6, fill: '#ffffff' }),
    label(20, 32, heading, { 'font-size': 17, 'font-weight': 600 }),
    label(20, 52, 'Ratio of medians, on a logarithmic scale. A bar that points left means slower.', faint),
    ...grid,
    ...bars,
    label(20, height - 16, `${hardwareOf(machine)}, Node ${machine.versions.Node}`, faint),
    '</svg>\n',
  ].join('\n')
}
