/** One player in a history: carries out its steps and checks each against the model. */
import type { CID } from 'multiformats/cid'
import {
  type Conflict,
  type DeletePolicy,
  FileSystem,
  merge,
  type Resolution,
  type Resolver,
} from '../index.ts'
import type { Clock } from './clock.ts'
import {
  applyEffect,
  choiceEffect,
  type Effect,
  effectOf,
  keepBothEffect,
  withLookalikes,
} from './effects.ts'
import { expectMerged, expectReport } from './merge-properties.ts'
import { newestOf, type Version, versionOn } from './model.ts'
import { expectSameRoot, type State, type World } from './root-properties.ts'
import { type Operation, Violation } from './story.ts'
import { expectTree, LABEL_PREFIX, observe, PADDING, type Tree, valueOf } from './tree.ts'

export interface Setting extends World {
  deletes: DeletePolicy
  clock: Clock
  /** Whether a replaced version has come back in a merge of moves. */
  hasReturned: boolean
}

/** A conflict's path and how it was settled: with this value, or by keeping both. */
interface Decision {
  path: string
  outcome: { value: string | undefined } | 'both'
}

/** A real file system and its counterpart in the model, moved in step and compared after every move. */
export class Replica {
  /** Oldest first. */
  readonly states: State[]
  readonly #setting: Setting
  readonly #top: string
  #fs: FileSystem

  constructor(setting: Setting, fs: FileSystem, state: State) {
    this.#setting = setting
    this.#top = `/${setting.section}`
    this.#fs = fs
    this.states = [state]
  }

  get state(): State {
    return this.states.at(-1)!
  }

  async copy(): Promise<Replica> {
    return new Replica(this.#setting, await this.#open(this.state.root), this.state)
  }

  /** The operation must be valid on the present tree. */
  async perform(operation: Operation, content: string): Promise<void> {
    const before = this.state
    const at = (path: string): string => `${this.#top}/${path}`
    const fs = this.#fs
    switch (operation.type) {
      case 'resolve': {
        const conflict = (await fs.conflicts(at(operation.path))).find(
          ({ path }) => path === at(operation.path),
        )
        if (!conflict) throw new Violation('a conflict is listed at its own path', `${operation.path} is not`)
        const resolution = await resolutionFor(conflict, operation.choice, content)
        const decision = await this.#decision(conflict, resolution)
        await fs.resolve(conflict.path, resolution)
        return this.#recordDecisions(before, [decision])
      }
      case 'write':
        await fs.write(
          at(operation.path),
          before.compact && /[0-2]$/.test(content) ? content + PADDING : content,
        )
        break
      case 'setMetadata':
        await fs.setMetadata(at(operation.path), { [LABEL_PREFIX + content]: true })
        break
      case 'mv':
      case 'cp':
        await fs[operation.type](at(operation.from), at(operation.to), { overwrite: true })
        break
      default:
        await fs[operation.type](at(operation.path))
    }
    await this.#record(before, [effectOf(before.tree, operation, content)], await this.#observe())
  }

  /** A public merge gets a version on top, or the next merge would write it again in the new format. */
  async switchToCompact(): Promise<void> {
    const before = this.state
    await this.#fs.configure({ compact: true })
    const tree = await this.#observe()
    if (this.#setting.section === 'public' && before.heads.length > 1) return this.#record(before, [], tree)
    expectTree('a setting changes no file', tree, before.tree)
    if (!before.compact) this.states.push({ ...before, root: this.#fs.root, compact: true })
  }

  async merge(others: State[], { keyless = false } = {}): Promise<void> {
    const inputs = [this.state, ...others]
    const roots = inputs.map(({ root }) => root)
    const result = keyless
      ? await merge(this.#setting.blockstore, roots)
      : await this.#fs.merge(...roots.slice(1))
    if (keyless) this.#fs = await this.#open(result.root)
    expectSameRoot('a merge moves to the root that it returns', this.#fs.root, result.root)
    const state = await this.#checkMerged(inputs, this.#fs)
    if (!keyless || this.#setting.section === 'public') {
      expectReport(result, { ...state, top: this.#top, inputs: inputs.map(({ tree }) => tree) })
    }
    if (!state.root.equals(this.state.root)) this.states.push(state)
  }

  /** The resolver's choices must be one ordinary version on top of the plain merge. */
  async mergeAndResolve(others: State[], resolver: Resolver): Promise<void> {
    const inputs = [this.state, ...others]
    const roots = inputs.map(({ root }) => root)
    const { root } = await merge(this.#setting.blockstore, roots)
    const merged = await this.#checkMerged(inputs, await this.#open(root))
    const decisions: Decision[] = []
    const resolve: Resolver = async (conflict) => {
      const resolution = await resolver(conflict)
      if (resolution) decisions.push(await this.#decision(conflict, resolution))
      return resolution
    }
    await this.#fs.merge(...roots.slice(1), { resolve })
    if (decisions.length > 0) return this.#recordDecisions(merged, decisions)
    expectSameRoot('a resolver that decides nothing changes nothing', this.#fs.root, root)
    this.states.push(merged)
  }

  /** What this replica sees must not depend on what it has cached, or on the keys that it came across. */
  async expectSameWhenReopened(): Promise<void> {
    const tree = await this.#observe(await this.#open(this.state.root))
    expectTree('a new reader with the first key sees the same', tree, this.state.tree)
  }

  #open(root: CID): Promise<FileSystem> {
    const { blockstore, key, clock } = this.#setting
    return FileSystem.open({ blockstore, root, key, now: clock.now })
  }

  async #observe(fs = this.#fs): Promise<Tree> {
    const { root } = fs
    const tree = await observe(fs, this.#top)
    expectSameRoot('reading makes no version', fs.root, root)
    return tree
  }

  async #checkMerged(inputs: State[], fs: FileSystem): Promise<State> {
    const { root } = fs
    const tree = await this.#observe(fs)
    const heads = newestOf(inputs.flatMap((input) => input.heads))
    const compact = inputs.some((input) => input.compact)
    if (fs.settings.compact !== compact)
      throw new Violation('a merge has the settings of all its inputs', 'compact differs')
    const withAll = inputs.filter((input) => heads.every((head) => input.heads.includes(head)))
    const complete = withAll.find((input) => input.compact === compact) ?? withAll.at(0)
    if (!complete) {
      if (expectMerged(tree, heads, this.#setting)) this.#setting.hasReturned = true
      await this.#register(fs, heads)
      return { root, heads, tree, compact }
    }
    expectTree('replicas with the same versions see the same', tree, complete.tree)
    if (complete.compact !== compact) return { root, heads: await this.#register(fs, heads), tree, compact }
    expectSameRoot('a merge with nothing new to join makes no version', root, complete.root)
    return complete
  }

  /** Returns the versions that were first known under this file system's public CID. */
  async #register(fs: FileSystem, heads: Version[]): Promise<Version[]> {
    const { section, tops } = this.#setting
    if (section === 'private') return heads
    const id = String((await fs.stat(this.#top)).cid)
    if (!tops.has(id)) tops.set(id, heads)
    return tops.get(id)!
  }

  async #decision({ path, versions }: Conflict, resolution: Resolution): Promise<Decision> {
    const relative = path.slice(this.#top.length + 1)
    if (resolution === 'both') return { path: relative, outcome: 'both' }
    if ('content' in resolution) {
      // A stream can be read once only, so other content than text is taken as the file shows it.
      const { content } = resolution
      return { path: relative, outcome: { value: typeof content === 'string' ? content : undefined } }
    }
    const version = versions.find(({ cid }) => cid.equals(resolution.cid))
    return { path: relative, outcome: { value: version && (await valueOf(version)) } }
  }

  async #recordDecisions(before: State, decisions: Decision[]): Promise<void> {
    const actual = await this.#observe()
    const effects: Effect[] = []
    let { tree } = before
    for (const { path, outcome } of decisions.toSorted((a, b) => a.path.length - b.path.length)) {
      // A file that was chosen over a directory takes the conflicts below it away.
      if (!tree.has(path)) continue
      const effect =
        outcome === 'both'
          ? keepBothEffect(tree, path, actual)
          : choiceEffect(tree, path, outcome.value ?? actual.get(path)?.values[0] ?? 'the new content')
      effects.push(effect)
      tree = applyEffect(tree, effect)
    }
    await this.#record(before, effects, actual)
  }

  async #record(before: State, effects: Effect[], tree: Tree): Promise<void> {
    expectTree('an operation does what it says and no more', tree, effects.reduce(applyEffect, before.tree))
    const { root } = this.#fs
    // A copy onto its equal may change nothing.
    if (root.equals(before.root)) return
    const { section, clock } = this.#setting
    const known =
      section === 'public' ? effects.map((effect) => withLookalikes(effect, !clock.ticks)) : effects
    const version = versionOn(before.heads, before.tree, known, tree)
    // Replicas that make the same change to the same public root make one version.
    const [twin] = await this.#register(this.#fs, [version])
    if (twin.past.size !== version.past.size || !before.heads.every((head) => twin.past.has(head))) {
      throw new Violation('a change makes a new version', 'its CID is that of one with another past')
    }
    this.states.push({ root, heads: [twin], tree: twin.tree, compact: this.#fs.settings.compact })
  }
}

async function resolutionFor(
  { versions }: Conflict,
  choice: Extract<Operation, { type: 'resolve' }>['choice'],
  content: string,
): Promise<Resolution> {
  if (choice === 'both') return 'both'
  if (choice === 'new') return { content }
  const values = await Promise.all(versions.map(valueOf))
  const chosen = values.toSorted().at(choice === 'least' ? 0 : -1)!
  return { cid: versions[values.indexOf(chosen)].cid }
}
