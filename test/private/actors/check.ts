// Plays random histories with all actors, and cuts a failing one down.
import fc from 'fast-check'
import { expectTree } from '../../../src/testing/tree.ts'
import { filesIn, foldersIn, withSharedNames } from './readers.ts'
import { mergeFrom, STEPS } from './steps.ts'
import { choose, type StepType, stories, type Story } from './story.ts'
import { type Actor, World } from './world.ts'

interface Failure {
  story: Story
  told: string[]
  error: unknown
}

export interface ActorOptions {
  runs: number
  seed: number
  maxSteps?: number
  only?: StepType
  /** Private CIDs are random, so cutting a history down takes long. */
  shrinks?: boolean
}

export async function checkActors({ runs, seed, maxSteps = 30, only, shrinks = true }: ActorOptions) {
  for (const story of fc.sample(stories(maxSteps, only), { numRuns: runs, seed, unbiased: true })) {
    const failure = await play(story)
    if (!failure) continue
    const { error, told, story: history } = shrinks ? await shrink(failure) : failure
    const lines = [
      (error as Error).message,
      `With deletes: '${story.deletes}'${story.compactAt === -1 ? ', compact' : ''}, seed ${seed}:`,
      ...told,
    ]
    throw Object.assign(new Error(lines.join('\n'), { cause: error }), { history })
  }
  return { runs }
}

export function play(story: Story): Promise<Failure | undefined> {
  return withSharedNames(async () => {
    const told: string[] = []
    try {
      const world = await World.create(story.deletes, story.compactAt === -1)
      for (const [index, { type, by, picks }] of story.steps.entries()) {
        const actor = choose([...world.actors.slice(0, 2), ...world.actors], by)
        const tell = (deed: string) => told.push(`${String(index + 1).padStart(4)}. ${actor.name} ${deed}`)
        world.clock.step()
        if (index === story.compactAt) {
          tell('switch compact on')
          await actor.fs.configure({ compact: true })
        }
        await STEPS[type]({ world, actor, picks, value: `v${index + 1}`, tell })
        world.expectSecretsKept()
        await world.expectNobodyElseMoved(actor)
      }
      told.push('      Then A merges with all, writes in each folder and rotates one, and B merges that.')
      await converge(world, story.steps.length)
      return undefined
    } catch (error) {
      return { story, told, error }
    }
  })
}

async function converge(world: World, steps: number): Promise<void> {
  const [first, second] = world.actors
  for (const other of world.actors.slice(1)) await mergeFrom(world, first, other)
  await writeEverywhere(world, first, `v${steps + 1}`)
  const [folder] = foldersIn(first.tree)
  if (folder) await first.fs.rotate(`/private/${folder}`)
  world.happen(first, folder ? { shuts: folder, disturbs: [folder] } : {})
  await writeEverywhere(world, first, `v${steps + 2}`)
  await mergeFrom(world, second, first)
  expectTree('the devices converge', second.tree, first.tree)
}

async function writeEverywhere(world: World, owner: Actor, value: string): Promise<void> {
  for (const { path, value: old } of filesIn(owner.tree))
    if (path.endsWith('last')) world.model.ended.add(old)
  world.model.noteWrite(value, 'each/last', owner.past, owner.grant)
  await owner.fs.transaction(async (tx) => {
    for (const folder of ['.', ...foldersIn(owner.tree)]) await tx.write(`/private/${folder}/last`, value)
  })
  world.happen(owner, { owes: [value] })
  world.expectSecretsKept()
  await world.look(owner)
}

async function shrink(failure: Failure): Promise<Failure> {
  let shortest = failure
  for (const count of [8, 3, 1, 1]) {
    for (let start = shortest.story.steps.length - count; start >= 0; start -= count) {
      const { story } = shortest
      shortest = (await play({ ...story, steps: story.steps.toSpliced(start, count) })) ?? shortest
    }
  }
  return shortest
}
