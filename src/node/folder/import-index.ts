/** Remembers what the last import of one folder to one path found, so the next need not read it again. */
import { createHmac } from 'node:crypto'
import { storeError } from '../../blocks/blocks.ts'
import type { Link } from '../../blocks/link.ts'
import type { State } from '../../blocks/store.ts'

/** A file on the disk that is known to equal a version of a file in the tree. */
export interface Match {
  path: string
  stamp: string
  version: Link
}

const MARK_BYTES = 16

/** Holds only an HMAC of each match: without the secret it shows how many files there are, no more. */
export class ImportIndex {
  readonly #state: State
  readonly #secret: string
  readonly #key: string
  readonly #previous = new Set<string>()
  readonly #next: string[] = []

  private constructor(state: State, secret: string, folder: string, path: string) {
    this.#state = state
    this.#secret = secret
    this.#key = `import/1/${Buffer.from(this.#mark('place', folder, path), 'latin1').toString('hex')}`
  }

  static async load(state: State, secret: string, folder: string, path: string): Promise<ImportIndex> {
    const index = new ImportIndex(state, secret, folder, path)
    try {
      const marks = Buffer.from((await state.get(index.#key)) ?? [])
      for (let at = 0; at < marks.length; at += MARK_BYTES) {
        index.#previous.add(marks.toString('latin1', at, at + MARK_BYTES))
      }
    } catch (error) {
      throw storeError(error)
    }
    return index
  }

  /** A match that is confirmed goes on into the next index. */
  confirms(match: Match): boolean {
    const mark = this.#markOf(match)
    if (this.#previous.has(mark)) this.#next.push(mark)
    return this.#previous.has(mark)
  }

  add(match: Match): void {
    this.#next.push(this.#markOf(match))
  }

  async save(): Promise<void> {
    if (this.#next.length === this.#previous.size && this.#next.every((mark) => this.#previous.has(mark)))
      return
    // Sorted, because their order would tell where in the tree a changed file lies.
    await this.#state.set(this.#key, Buffer.from(this.#next.sort().join(''), 'latin1'))
  }

  #markOf({ path, stamp, version }: Match): string {
    return this.#mark('match', path, stamp, Buffer.from(version, 'latin1').toString('hex'))
  }

  #mark(...fields: string[]): string {
    return createHmac('sha256', this.#secret).update(fields.join('\0')).digest('binary').slice(0, MARK_BYTES)
  }
}
