import { expect, test } from 'vitest'
import { Graph } from '../../src/cli/graph.ts'

/** Each word is a version and its parents: `m:ab`. */
function drawn(history: string): string {
  const graph = new Graph()
  const rows = history.split(' ').flatMap((word) => graph.draw(word[0], word.slice(2).split(''), [word[0]]))
  return `\n${rows.join('\n')}`
}

test('a merge opens a lane, and the common ancestor closes it', () => {
  expect(drawn('m:ab a:o b:o o:')).toBe(`
●   m
├─╮
● │ a
│ ● b
├─╯
● o`)
})

test('three heads, one of them unrelated', () => {
  expect(drawn('m:abc b: c:o a:o o:')).toBe(`
●     m
├─┬─╮
│ ● │ b
│   ● c
●   │ a
├───╯
● o`)
})

test('a criss-cross joins lanes that are already open', () => {
  expect(drawn('m:xy x:ab y:ab a:o b:o o:')).toBe(`
●   m
├─╮
● │   x
├─│─╮
│ ● │ y
├─┴─┤
●   │ a
│   ● b
├───╯
● o`)
})

test("a version's further lines continue its lane, unless it is the first version", () => {
  const graph = new Graph()
  expect(graph.draw('a', ['o'], ['a', 'text'])).toEqual(['● a', '│ text'])
  expect(graph.draw('o', [], ['o', 'text'])).toEqual(['● o', '  text'])
})
