/** What the block of a public file or directory holds. */
import type { Link } from '../blocks/link.ts'
import type { Ancestry } from '../history/stored-version.ts'
import type { Marks } from '../tree/marks.ts'
import type { Metadata } from '../tree/metadata.ts'
import type { Kind } from '../tree/node.ts'
import type { StoredLevel } from '../tree/shards.ts'

export interface PublicBlock<Entry = Link> extends Ancestry {
  readonly kind: Kind
  readonly metadata: Metadata
  readonly entries: StoredLevel<Entry>
  readonly content: Link | undefined
  /** The CID that the content has in the default format, if it was cut in another way. */
  readonly fingerprint?: Link
  /** Beside the metadata and not in it, so that rs-wnfs drops it on an edit and it is never stale. */
  readonly size: number | undefined
  readonly conflicts: readonly Link[]
  readonly marks: Marks
}
