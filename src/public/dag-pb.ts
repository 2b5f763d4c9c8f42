/** Decodes dag-pb with the library, in bounded memory. */
import { decode } from '@ipld/dag-pb'
import { type Link, MAX_LINK_BYTES, toLink } from '../blocks/link.ts'
import { FieldReader } from './protobuf.ts'

export const DagPbField = { data: 1, link: 2 } as const
/** The library's form of a link takes most of a kilobyte, so it is given this many at a time. */
const FIELDS_PER_RUN = 1024

export interface DagPbLink {
  readonly link: Link
  /** Empty if it has none. */
  readonly name: string
  readonly treeSize: number
}

export function decodeDagPb(bytes: Uint8Array): { data: Uint8Array | undefined; links: DagPbLink[] } {
  let data: Uint8Array | undefined
  const links: DagPbLink[] = []
  for (const run of runsOf(bytes)) {
    const { Data, Links } = decode(run)
    data ??= Data
    for (const { Hash, Name = '', Tsize = 0 } of Links) {
      if (Hash.bytes.length > MAX_LINK_BYTES) throw new TypeError('it has a link that is too long')
      links.push({ link: toLink(Hash), name: Name, treeSize: Tsize })
    }
  }
  return { data, links }
}

/** Cuts a node between fields. Each run is a node itself, so only the data's place is left to check here. */
export function runsOf(bytes: Uint8Array): Uint8Array[] {
  const runs: Uint8Array[] = []
  const reader = new FieldReader(bytes)
  let hasData = false
  for (let count = 1, start = 0; !reader.isDone; count++) {
    if (reader.next()[0] !== DagPbField.link) {
      if (hasData || (count > 1 && !reader.isDone))
        throw new TypeError('its data should stand once, before or after all links')
      hasData = true
    }
    if (reader.isDone || count % FIELDS_PER_RUN === 0)
      runs.push(bytes.subarray(start, (start = reader.position)))
  }
  return runs
}
