import type { Conflict, FileSystem } from 'wnfs-sdk'
import { download, showSize, textOf } from './content.ts'
import { authorOf } from './devices.ts'
import { button, element } from './dom.ts'

/** Shows every side of a conflict, and lets the user keep one or all. */
export async function conflictCard(
  fs: FileSystem,
  { path, versions }: Conflict,
  attempt: (action: () => Promise<unknown>) => void,
): Promise<HTMLElement> {
  const readers = await Promise.all(versions.map(({ cid }) => fs.at(cid, path)))
  const texts = await Promise.all(readers.map((reader) => textOf(reader, path)))

  const sides = versions.map(async ({ cid, type }, i) => {
    const author = await authorOf(readers[i], path)
    const label = author ? `${author}’s version` : `Version ${i + 1}`
    const size = showSize((await readers[i].stat(path)).size)
    const others = texts.filter((_, j) => j !== i)
    const stand =
      type === 'directory'
        ? 'A folder'
        : button(`Download ${size}`, () => attempt(() => download(readers[i], path)))
    const view = element(
      'div',
      { class: 'side', role: 'group', 'aria-label': label, 'data-device': author },
      element('h4', {}, label),
      element('pre', {}, ...(texts[i] === undefined ? [stand] : marked(texts[i], others))),
      button('Keep this', () => attempt(() => fs.resolve(path, { cid })), { 'data-key': cid.toString() }),
    )
    return { label, view }
  })
  const inOrder = (await Promise.all(sides)).sort((a, b) => a.label.localeCompare(b.label))

  return element(
    'div',
    { class: 'conflict', role: 'group', 'aria-label': `Conflict in ${path}` },
    element(
      'div',
      { class: 'row' },
      element('h3', {}, 'Conflict in ', element('bdi', {}, path)),
      button('Keep both', () => attempt(() => fs.resolve(path, 'both')), { 'data-key': path }),
    ),
    element('div', { class: 'sides' }, ...inOrder.map(({ view }) => view)),
  )
}

/** Marks the lines that another side lacks. */
function marked(text: string, others: (string | undefined)[]): (Node | string)[] {
  const linesOf = (each = ''): string[] => each.trimEnd().split(/\r?\n/)
  const sets = others.map((other) => new Set(linesOf(other)))
  return linesOf(text).map((line) =>
    element(sets.every((set) => set.has(line)) ? 'span' : 'mark', {}, `${line}\n`),
  )
}
