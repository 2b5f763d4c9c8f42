/** A short cut for the public nodes that most trees consist of. It gives what the full decoder would. */
import { CborReader, CborType } from '../blocks/cbor-reader.ts'
import type { Link } from '../blocks/link.ts'
import { isName } from '../tree/names.ts'
import type { PublicBlock } from './block.ts'

// Runs of CBOR. The byte before each key is 0x60 plus its length.
const FILE = '\xa1\x6dwnfs/pub/file'
const DIRECTORY = '\xa1\x6cwnfs/pub/dir'
const SIZE = '\x64size'
const TIME = '\x64time'
const UP_TO_CREATED = '\x67version\x651.0.0\x68metadata\xa2\x67created'
const MODIFIED = '\x68modified'
const PREVIOUS = '\x68previous'
const USERLAND = '\x68userland'

const NONE: readonly never[] = []
const NO_ENTRIES = new Map<string, never>()
const UNMARKED = {
  time: undefined,
  forced: false,
  derived: false,
  mergedText: false,
  resolved: false,
  applyDeletes: false,
  compact: false,
}

/** `undefined` unless the node has at most one parent, no metadata but its times, and only ASCII names. */
export function decodePlainNode<Entry>(
  bytes: Uint8Array,
  toEntry: (link: Link) => Entry,
): PublicBlock<Entry> | undefined {
  const reader = new CborReader(bytes)
  const isFile = reader.skip(FILE)
  if (!isFile) reader.expect(DIRECTORY)
  const fieldCount = reader.head(CborType.map)
  const extra = reader.skip(isFile ? SIZE : TIME) ? reader.head(CborType.count) : undefined
  reader.check(fieldCount === (extra === undefined ? 4 : 5))
  reader.expect(UP_TO_CREATED)
  const created = reader.head(CborType.count)
  reader.expect(MODIFIED)
  const modified = reader.head(CborType.count)
  reader.expect(PREVIOUS)
  const parentCount = reader.head(CborType.list)
  reader.check(parentCount <= 1)
  const previous = parentCount === 0 ? NONE : [reader.link()]
  reader.expect(USERLAND)
  const content = isFile ? reader.link() : undefined
  const entries = isFile ? NO_ENTRIES : readEntries(reader, toEntry)
  if (!reader.isComplete) return undefined
  return {
    kind: isFile ? 'file' : 'directory',
    previous,
    mergeHistory: undefined,
    metadata: { created, modified },
    entries,
    content,
    size: isFile ? extra : undefined,
    conflicts: NONE,
    marks: isFile ? UNMARKED : { ...UNMARKED, time: extra },
  }
}

function readEntries<Entry>(reader: CborReader, toEntry: (link: Link) => Entry): Map<string, Entry> {
  const entries = new Map<string, Entry>()
  const count = reader.head(CborType.map)
  for (let read = 1; read <= count && reader.isAsExpected; read++) {
    const name = reader.ascii()
    entries.set(name, toEntry(reader.link()))
    reader.check(isName(name) && entries.size === read)
  }
  return entries
}
