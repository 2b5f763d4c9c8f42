import type { Step } from 'wnfs-sdk/testing'

/** Reads steps as a failure tells them. */
export function stepsOf(story: string): Step[] {
  return story.split('; ').map((line) => ({
    ...stepOf(line.replace(' compact ', ' ')),
    ...(line.includes(' compact ') && { compact: true }),
  }))
}

function stepOf(line: string): Step {
  const [replica, type, first, second] = line.split(' ')
  if (type === 'mv' || type === 'cp') return { replica, type, from: first, to: second }
  if (type !== 'merge') return { replica, type, path: first, choice: second } as Step
  const [from, ago = 0] = first.split('~')
  return { replica, type, from: from.split(','), ago: Number(ago), mode: second } as Step
}
