// The check of the declarations, shown a copy of the first release with edits to them.
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { declarationBreaks } from '../../scripts/api/declaration-breaks.mjs'
import { released } from './builds.ts'
import { scratchFolder } from './scratch.ts'

type Edit = [from: string | RegExp, to: string]

const { folder } = released[0]
const declarations = readdirSync(join(folder, 'dist'), { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.d.ts'))
  .map((file) => join('dist', file))
const originals = new Map(
  ['package.json', ...declarations].map((file) => [file, readFileSync(join(folder, file), 'utf8')]),
)

function copyWith(edits: Edit[]): string {
  const copy = scratchFolder()
  for (const [from] of edits)
    expect(
      [...originals.values()].some((text) => text.replace(from, '') !== text),
      `${from} matches`,
    ).toBe(true)
  for (const [file, text] of originals) {
    mkdirSync(dirname(join(copy, file)), { recursive: true })
    writeFileSync(
      join(copy, file),
      edits.reduce((edited, [from, to]) => edited.replace(from, to), text),
    )
  }
  return copy
}

function breaksAfter(...edits: Edit[]): string[] {
  const copy = copyWith(edits)
  symlinkSync(join(folder, 'node_modules'), join(copy, 'node_modules'))
  return declarationBreaks(folder, copy)
}

const adding = (type: string, member: string): Edit => [
  new RegExp(`(interface|class) ${type}\\b.*\\{\\n`),
  `$&${member};\n`,
]

/** Loading the declarations takes a while, so related edits share a copy. Each must be found under its own name. */
function expectBreaks(cases: Record<string, Edit>): void {
  const breaks = breaksAfter(...Object.values(cases))
  for (const message of Object.keys(cases))
    expect.soft(breaks).toContainEqual(expect.stringContaining(message))
}

test('finds entries and exports that are gone', () => {
  expectBreaks({
    'wnfs-sdk/relay is gone': ['"./relay":', '"./server":'],
    'wnfs-sdk.resolvers is gone': [/export \{ resolvers \}.*/, ''],
    'wnfs-sdk.WnfsError is gone': [
      'export { type ErrorCode, WnfsError }',
      'export type { ErrorCode, WnfsError }',
    ],
    'wnfs-sdk/sync.LiveOptions is gone': [/(export (?:type )?\{[^}]*?)(?:type )?LiveOptions,?/, '$1'],
  })
})

test('finds members that are gone, optional ones too', () => {
  expectBreaks({
    'FileSystem.rotate is gone': ['rotate(path: string): Promise<void>;', ''],
    'FileSystem.open is gone': ['static open(options: OpenOptions)', 'private $&'],
    'MemoryBlockstore.constructor can no longer be called': [
      /(class MemoryBlockstore[^]*?)constructor/,
      '$1private constructor',
    ],
    'FileSystem.merge(rootsThenOptions) was': [
      /merge\(\.\.\.rootsThenOptions.*/,
      'merge(...all: number[]): Promise<MergeResult>;',
    ],
    'FileSystem.at(path) is gone': ['at(version: CID | string, path?: string)', 'at(version: CID | string)'],
    'MoveOptions.overwrite is gone': ['overwrite?: boolean;', ''],
    'FileSystem.accessKey(options).snapshot is gone': [/(accessKey\(.*\{[^]*?)snapshot\?: boolean;/, '$1'],
    'Head.watch is gone': ['watch?(listener: () => void): () => void;', ''],
    'MergeResult.resurrected is gone': [/(interface MergeResult[^]*?)resurrected: string\[\];/, '$1'],
  })
})

test('finds that less is accepted', () => {
  expectBreaks({
    'FileSystem.at(version) can no longer be string': ['at(version: CID | string,', 'at(version: CID,'],
    'FileSystem.unmount(name) was string, and is "a"': ['unmount(name: string)', "unmount(name: 'a')"],
    'Replica.on<> can no longer be "sync"': ["Name extends 'status' | 'sync'", "Name extends 'status'"],
    'MergeStep.mode can no longer be "keyless"': ["'keyless' | ", ''],
  })
})

test('finds that more is required', () => {
  expectBreaks({
    'FileSystem.unmount(force) is now required': [
      'unmount(name: string)',
      'unmount(name: string, force: boolean)',
    ],
    'RemoteOptions.retries is now required': adding('RemoteOptions', 'retries: number'),
    'IssueOptions.label is now required': [/(interface IssueOptions[^]*?)label\?/, '$1label'],
    'Blockstore.flush is now required': adding('Blockstore', 'flush(): void'),
    'Head.close is now required': adding('Head', 'close(): void'),
    'Remote.listen is now required': ['listen?(', 'listen('],
  })
})

test('finds that less is promised, in results and to callbacks', () => {
  expectBreaks({
    'WnfsError.code can no longer be "CLOSED"': [" | 'CLOSED'", ''],
    'FileSystem.root can now be undefined': ['get root(): CID;', 'get root(): CID | undefined;'],
    'Stat.size can now be bigint': [/(interface Stat \{[^]*?)size: number/, '$1size: number | bigint'],
    'Version.parents is now optional': [/(interface Version \{[^]*?)parents:/, '$1parents?:'],
    'Entry.type can no longer be "file"': [/type EntryType = .*/, 'type EntryType = string;'],
    'FileSystem.search() can now be null': [/(search\(pattern: string.*)string\[\]/g, '$1(string | null)[]'],
    'Progress.done is now read-only': [/(interface Progress \{[^]*?)done:/, '$1readonly done:'],
    'RemoteOptions.fetch(url) can now be URL': ['fetch?: (url: string,', 'fetch?: (url: string | URL,'],
    'Relay.url has a type that cannot be resolved': ['readonly url: string;', 'readonly url: Missing;'],
  })
})

test('allows all that only adds', () => {
  expect(
    breaksAfter(
      [/export \{ resolvers \}.*/, '$&\nexport declare function generateSecret(): string;'],
      ['"./relay":', '"./react": { "types": "./dist/index.d.ts" }, $&'],
      adding('Settings', 'compact?: boolean'),
      adding('Blockstore', 'flush?(): void'),
      adding('Conflict', 'base?: ConflictVersion'),
      adding('MergeResult', 'overruled: { path: string; to: string }[]'),
      adding('SyncResult', 'overruled: { path: string; to: string }[]'),
      adding('FileSystem', 'watch(path: string, listener: () => void): () => void'),
      adding('DiskBlockstore', 'getAll(): Iterable<CID>'),
      [/(const resolvers: .*)'keepBoth'/, "$1'keepBoth' | 'text'"],
      ["'keyless' | ", "'keyless' | 'text' | "],
      [" | 'CLOSED'", " | 'CLOSED' | 'QUOTA'"],
      ['type Operation = ', "$&{ type: 'swap'; paths: string[] } | "],
      ["content?: 'local' | 'remote'", "$& | 'on-demand'"],
      ['unmount(name: string): void', 'unmount(mount: string | URL, options?: { force?: boolean }): boolean'],
      ['get key(): string | undefined', 'get key(): string'],
      ['timeout?: number;', 'timeout?: number | string;'],
    ),
  ).toEqual([])
})

test('takes the CID of another version of multiformats for the same type', () => {
  const copy = copyWith([])
  const [from, to] = [folder, copy].map((root) => join(root, 'node_modules'))
  cpSync(join(from, 'multiformats'), join(to, 'multiformats'), { recursive: true })
  symlinkSync(join(from, 'fast-check'), join(to, 'fast-check'))
  const manifest = join(to, 'multiformats/package.json')
  writeFileSync(manifest, readFileSync(manifest, 'utf8').replace(/"version": "\d+/, '"version": "99'))
  expect(declarationBreaks(folder, copy)).toEqual([])
})
