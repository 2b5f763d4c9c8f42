// A file system with some of everything that can be stored: one build writes it, and another has to read it.
import { createHash } from 'node:crypto'
import { expect } from 'vitest'
import type { FileSystem, Writer } from 'wnfs-sdk'
import type { Build } from './builds.ts'
import { contentsOf, digest } from './contents.ts'

export const SECTIONS = ['/public', '/private']
const SENDER = 'did:example:sender'
const METADATA = {
  title: 'Grüße',
  tags: ['a', 1.5, null],
  nested: { bytes: Uint8Array.of(1, 2), big: 2n ** 60n },
}
/** Many blocks, and no two alike. */
const LARGE = new Uint8Array(createHash('shake256', { outputLength: 3_000_001 }).update('large').digest())

export type Sample = Awaited<ReturnType<typeof writeSample>>

export async function writeSample(build: Build, fs: FileSystem) {
  for (const section of SECTIONS) await writeFiles(fs, section)
  await rearrange(fs)
  await mergeWithBranch(build, fs)
  await fs.rotate('/private/archive')
  const exchangeKey = await fs.publishExchangeKey('laptop')
  await fs.share('/private/archive', { sender: SENDER, recipient: fs })
  const snapshotKey = await fs.accessKey('/private/archive', { snapshot: true })
  return { key: fs.key!, exchangeKey, snapshotKey, contents: await contentsOf(fs) }
}

async function writeFiles(fs: FileSystem, section: string): Promise<void> {
  await fs.write(`${section}/notes/plan.txt`, 'first')
  await fs.write(`${section}/notes/plan.txt`, 'second', { metadata: METADATA })
  await fs.transaction(async (tx) => {
    await tx.write(`${section}/large`, LARGE)
    await tx.write(`${section}/empty`, '')
    await tx.write(`${section}/__proto__/日本 語`, 'odd names')
    await tx.write(`${section}/deleted.txt`, 'only in the history')
    await tx.mkdir(`${section}/hollow`)
    await tx.symlink('archive/plan.txt', `${section}/link`)
    // Enough for the private forest to grow below its first level.
    for (let index = 0; index < 40; index++) await tx.write(`${section}/many/${index}`, `file ${index}`)
  })
}

async function rearrange(fs: FileSystem): Promise<void> {
  for (const section of SECTIONS) {
    await fs.mv(`${section}/notes`, `${section}/archive`)
    await fs.cp(`${section}/archive/plan.txt`, `${section}/copy.txt`)
    await fs.rm(`${section}/deleted.txt`)
  }
}

async function mergeWithBranch(build: Build, fs: FileSystem): Promise<void> {
  const branch = await build.main.FileSystem.open({ blockstore: fs.blockstore, root: fs.root, key: fs.key })
  await fs.transaction((tx) => editAs('trunk', tx))
  await branch.transaction((tx) => editAs('branch', tx))
  await fs.merge(branch.root)
  for (const section of SECTIONS) await fs.resolve(`${section}/settled.txt`, { content: 'agreed' })
}

/** Two sides that do this conflict twice in each section. Nothing moves: builds may merge moves differently. */
export async function editAs(side: string, writer: Writer): Promise<void> {
  for (const section of SECTIONS)
    for (const name of [side, 'disputed', 'settled']) await writer.write(`${section}/${name}.txt`, side)
}

/** The build reads in `fs` all that the sample's writer read, and finds its blocks sound. */
export async function expectSample(build: Build, fs: FileSystem, sample: Sample): Promise<void> {
  const contents = await contentsOf(fs)
  expect(contents).toEqual(sample.contents)
  expect(Object.keys(contents.tree)).toEqual(expect.arrayContaining(['/public/link', '/private/many/39']))
  for (const history of contents.histories)
    expect(history.flatMap(({ files }) => Object.values(files))).toContain('only in the history')
  for (const section of SECTIONS) await expectSection(fs, section)
  await expectShares(build, fs, sample)
  await expectSound(build, fs)
}

export async function expectSound(build: Build, fs: FileSystem): Promise<void> {
  expect(await build.main.verify(fs.blockstore, fs.root)).toMatchObject({ ok: true, problems: [] })
}

/** Writer and reader could agree on something wrong, so this says outright what was written. */
async function expectSection(fs: FileSystem, section: string): Promise<void> {
  expect(digest(await fs.read(`${section}/large`))).toBe(digest(LARGE))
  expect(await fs.ls(`${section}/many`)).toHaveLength(40)
  expect((await fs.stat(`${section}/archive/plan.txt`)).metadata).toMatchObject(METADATA)
  expect(await fs.readText(`${section}/branch.txt`)).toBe('branch')
  expect(await fs.readText(`${section}/settled.txt`)).toBe('agreed')
  expect(await fs.conflicts(section)).toMatchObject([{ path: `${section}/disputed.txt`, versions: [{}, {}] }])
}

async function expectShares(
  build: Build,
  fs: FileSystem,
  { exchangeKey, snapshotKey }: Sample,
): Promise<void> {
  const received = await fs.receive({ sender: SENDER, exchangeKey })
  expect(received).toHaveLength(1)
  for (const key of [...received, snapshotKey]) {
    const shared = await build.main.FileSystem.open({ blockstore: fs.blockstore, root: fs.root, key })
    expect(await shared.readText('/private/plan.txt')).toBe('second')
  }
}
