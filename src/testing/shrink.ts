/** Cuts a failing history down to a story that a person can follow. */
import { type History, type Step, tell } from './story.ts'

/** `replay` gives the failure of a history, with the steps as they were played, or nothing if it passes. */
export async function shrink<Failure extends { history: History }>(
  failure: Failure,
  replay: (history: History) => Promise<Failure | undefined>,
): Promise<Failure> {
  let shortest = failure
  const attempt = async (steps: History['steps']): Promise<void> => {
    const simpler = await replay({ ...shortest.history, steps })
    if (simpler && weight(simpler.history) < weight(shortest.history)) shortest = simpler
  }
  for (let before: Failure | undefined; before !== shortest;) {
    before = shortest
    for (const count of [32, 16, 8, 4, 2, 1]) {
      for (let start = shortest.history.steps.length - count; start >= 0; start -= Math.ceil(count / 2))
        if (start < shortest.history.steps.length)
          await attempt(shortest.history.steps.toSpliced(start, count))
    }
    for (const index of shortest.history.steps.keys())
      for (const steps of withPlainerStep(shortest.history, index)) await attempt(steps)
  }
  return shortest
}

function withPlainerStep(history: History, index: number): History['steps'][] {
  const step = history.steps.at(index)
  if (!step) return []
  const merges =
    step.type === 'merge'
      ? [{ mode: undefined }, { ago: 0 }, ...step.from.map((name) => ({ from: [name] }))]
      : []
  return [{ compact: undefined }, ...merges]
    .map((change) => history.steps.with(index, { ...step, ...change } as Step))
    .filter((steps) => weight({ ...history, steps }) < weight(history))
}

function weight(history: History): number {
  return tell(history).length
}
