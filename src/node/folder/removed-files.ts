/** The files that an import removes. One that turns up under another name keeps its chunks. */
import { toBinary } from '../../blocks/bytes.ts'
import { isDamage } from '../../blocks/faults.ts'
import { breathe, type Task } from '../../blocks/task.ts'
import { createSha256 } from '../../crypto/index.ts'
import type { Content, NodeRef } from '../../tree/node.ts'
import { type Visited, walkTree } from '../../tree/walk.ts'
import { chunksOf } from '../disk.ts'

export class RemovedFiles {
  readonly #tops: { ref: NodeRef; path: string }[] = []
  readonly #sizes = new Set<number | undefined>()
  /** The fingerprint of private content is its SHA-256. */
  readonly #byFingerprint = new Map<string, Content>()

  add(ref: NodeRef, path: string): void {
    this.#tops.push({ ref, path })
  }

  /** Reads what was added. Without this, no content is found. */
  async list(task: Task): Promise<void> {
    const note = ({ node: { content } }: Visited): void => {
      if (!content) return
      this.#sizes.add(content.size)
      this.#byFingerprint.set(content.fingerprint, content)
    }
    for (const top of this.#tops) {
      await walkTree(top, top.path, note, task).catch((error: unknown) => {
        if (!isDamage(error)) throw error
      })
    }
  }

  /** The content that has the bytes of this open file. */
  async contentLike(descriptor: number, file: string, size: number): Promise<Content | undefined> {
    if (!this.#sizes.has(size)) return undefined
    const hash = createSha256()
    for await (const chunk of chunksOf(descriptor, file)) {
      hash.update(chunk)
      await breathe()
    }
    return this.#byFingerprint.get(toBinary(hash.digest()))
  }
}
