import { describe, expect, test } from 'vitest'
import { checkHistory, type History, type Step } from 'wnfs-sdk/testing'

/** Reads steps as a failure tells them. */
function stepsOf(story: string): Step[] {
  return story.split('; ').map((line) => {
    const [replica, type, first, second] = line.split(' ')
    if (type === 'mv' || type === 'cp') return { replica, type, from: first, to: second }
    if (type !== 'merge') return { replica, type, path: first, choice: second } as Step
    const [from, ago = 0] = first.split('~')
    return { replica, type, from: from.split(','), ago: Number(ago), mode: second } as Step
  })
}

const STORIES: [string, History['deletes'], string][] = [
  [
    'a delete inside a directory counts although a third replica deleted the directory',
    'apply',
    'A write a/b/a; B rm a/b; A write a/b/a; D rm a/b; B rm a; A write a/a/a',
  ],
  [
    'deleting a directory deletes what a sibling version of it still holds',
    'apply',
    'A write a/b; A mkdir c; B write a/a; A write a/b; B merge A; B write b/b; A mv c a',
  ],
  [
    'an old copy moved back over a directory deletes what came since',
    'apply',
    'A mkdir a; A cp a b; A write a/a; B write a/b; A mv b a',
  ],
  [
    'a directory that is deleted and made anew within a second is a replacement',
    'apply',
    'A mkdir a; A write a/a; B write a/b; A rm a; A mkdir a',
  ],
  [
    'an old copy moved back over a file is in conflict with an edit, and with the next',
    'apply',
    'A write a; A cp a b; A write a; B write a; A mv b a; A merge B; A write c; B write a',
  ],
  [
    'what comes back into a directory that was made anew is reported',
    'resurrect',
    'A write a/b; B rm a; A setMetadata a; B write a/a',
  ],
  [
    'what comes back with a directory that a file had replaced is reported',
    'resurrect',
    'A write a/b; B rm a; B write a; A write a/a',
  ],
]

describe.each(['public', 'private'] as const)('in /%s', (section) => {
  test.each(STORIES)('%s', async (_, deletes, story) => {
    await expect(checkHistory({ section, deletes, steps: stepsOf(story) })).resolves.toBeUndefined()
  })
})
