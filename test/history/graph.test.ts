import fc from 'fast-check'
import { expect, test } from 'vitest'
import {
  bestCommonAncestors,
  compareVersions,
  descendsFrom,
  independent,
  versionsBeyond,
} from '../../src/history/graph.ts'

/** Version i has the parents `graph[i]`. */
function versionsOf(graph: number[][]) {
  const loaded = new Set<number>()
  const version = (i: number) => ({
    id: String(i).padStart(6, '0'),
    lineage: () => {
      loaded.add(i)
      return Promise.resolve({ parents: graph[i].map(version), pure: false })
    },
  })
  return { version, loaded }
}

const numbers = (versions: { id: string }[]) => versions.map(({ id }) => Number(id))

function chain(graph: number[][], from: number | undefined, length: number) {
  let tip = from
  for (let i = 0; i < length; i++) tip = graph.push(tip === undefined ? [] : [tip]) - 1
  return tip!
}

const graphs = fc
  .array(fc.array(fc.nat(12), { maxLength: 3 }), { minLength: 1, maxLength: 40, size: 'max' })
  .map((rows) =>
    rows.map((steps, i) => [...new Set(steps.map((step) => i - 1 - step))].filter((parent) => parent >= 0)),
  )

test('every answer agrees with brute force, on any graph', async () => {
  const property = fc.asyncProperty(
    graphs,
    fc.array(fc.nat(), { minLength: 2, maxLength: 5 }),
    async (graph, picks) => {
      const past: Set<number>[] = []
      graph.forEach((parents, i) =>
        past.push(new Set([i, ...parents.flatMap((parent) => [...past[parent]])])),
      )
      const newest = (all: number[]) =>
        [...new Set(all)].filter((i) => !all.some((j) => j !== i && past[j].has(i))).sort((x, y) => x - y)
      const chosen = picks.map((pick) => pick % graph.length)
      const [a, b] = chosen
      const { version } = versionsOf(graph)
      const bases = newest([...past[a]].filter((i) => past[b].has(i)))

      expect(numbers(await independent(chosen.map(version)))).toEqual(newest(chosen))
      expect(numbers(await bestCommonAncestors(version(a), version(b)))).toEqual(bases)
      expect(await descendsFrom(version(a), version(b))).toBe(past[a].has(b))
      expect(new Set(numbers(await versionsBeyond(version(a), version(b))))).toEqual(
        new Set([...past[a]].filter((i) => !past[b].has(i))),
      )
      const verdict = await compareVersions(version(a), version(b))
      expect([verdict.localContains, verdict.remoteContains]).toEqual([past[a].has(b), past[b].has(a)])
      expect(numbers(verdict.bases)).toEqual(past[a].has(b) || past[b].has(a) ? [] : bases)
    },
  )
  await fc.assert(property, { seed: 1, numRuns: 1500 })
})

test.each([
  [0, 1],
  [0, 300],
  [1, 1],
  [1, 300],
  [300, 1],
  [120, 300],
])('linear branches of %i and %i versions cost at most 2·max + 8 loads', async (m, n) => {
  const graph: number[][] = []
  const forkPoint = chain(graph, undefined, 5000)
  const [local, remote] = [chain(graph, forkPoint, m), chain(graph, forkPoint, n)]
  const { version, loaded } = versionsOf(graph)
  const verdict = await compareVersions(version(local), version(remote))
  expect(m === 0 ? verdict.remoteContains : numbers(verdict.bases)[0] === forkPoint).toBe(true)
  expect(loaded.size).toBeLessThanOrEqual(2 * Math.max(m, n) + 8)
})

test('a short side branch beside a long one does not send the walk down the shared past', async () => {
  const graph: number[][] = []
  const forkPoint = chain(graph, undefined, 5000)
  const long = chain(graph, forkPoint, 200)
  const local = graph.push([chain(graph, forkPoint, 1), long]) - 1
  const remote = chain(graph, long, 1)
  const { version, loaded } = versionsOf(graph)
  expect(numbers((await compareVersions(version(local), version(remote))).bases)).toEqual([long])
  expect(loaded.size).toBeLessThanOrEqual(2 * 200 + 8)
})

test('100,000 versions need no deep recursion', async () => {
  const graph: number[][] = []
  const [a, b] = [chain(graph, undefined, 100_000), chain(graph, undefined, 1)]
  const { version } = versionsOf(graph)
  expect(await compareVersions(version(a), version(b))).toEqual({
    localContains: false,
    remoteContains: false,
    bases: [],
  })
  expect((await compareVersions(version(0), version(a))).remoteContains).toBe(true)
})

test('a pure merge whose heads a later common version holds is no base, though that does not link to it', async () => {
  // 4 merges 1 and 2, and 5 merges those and 3. Both sides have 4, and 6, which was made on 5.
  const graph = [[], [0], [0], [0], [1, 2], [1, 2, 3], [5], [4], [4], [6, 7], [6, 8]]
  const version = (i: number) => ({
    id: String(i).padStart(2, '0'),
    lineage: () => Promise.resolve({ parents: graph[i].map(version), pure: i === 4 || i === 5 }),
  })
  expect(numbers((await compareVersions(version(9), version(10))).bases)).toEqual([6])
})
