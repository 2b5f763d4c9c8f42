import { readBlockHead, readHeader } from '@ipld/car/decoder'
import { concat, isBytes } from './bytes.ts'
import { messageOf, quote, WnfsError } from './errors.ts'
import { LIMITS, limitError } from './limits.ts'
import { type Link, toLink } from './link.ts'

/** Above a header with the most roots that one merge takes, and above any CID. */
const FRAMING_BYTES = 64 * 1024

/** Gives the bytes at a position, or the next ones if it cannot jump. Gives none at the end. */
export type Pull = (position: number) => Promise<{ start: number; bytes: Uint8Array } | undefined>

/**
 * Reads a CAR's headers and steps over or through its blocks. `@ipld/car` parses; this feeds it, so
 * that no declared length is believed before it is checked and a cut is told from other damage.
 */
export class CarFraming {
  readonly #pull: Pull
  #buffer: Uint8Array = new Uint8Array()
  #bufferStart = 0
  #position = 0
  /** A CARv2 says where its blocks end. An index may follow. */
  #end = Infinity
  #isDrained = false
  #sourceFailure: { error: unknown } | undefined

  constructor(pull: Pull) {
    this.#pull = pull
  }

  get pos(): number {
    return this.#position
  }

  async roots(): Promise<Link[]> {
    try {
      const header = await readHeader(this)
      if (header.version === 2) this.#end = header.dataOffset + header.dataSize
      if (this.#end < this.#position) throw new Error('its data ends before its header does')
      return header.roots.map(toLink)
    } catch (error) {
      if (this.#sourceFailure) throw this.#sourceFailure.error
      const version = /^Invalid CAR version: (\d+)$/.exec(messageOf(error))?.[1]
      if (version) {
        throw new WnfsError('UNSUPPORTED_VERSION', `This is a CAR of version ${version}; 1 and 2 are read`)
      }
      const isEmpty = this.#position === 0 && this.#buffer.length === 0
      const problem = isEmpty ? 'it is empty' : 'it does not start with a whole CAR header'
      throw new WnfsError('INVALID_DATA', `This is not a CAR file: ${problem}`, { cause: error })
    }
  }

  /** Moves to the start of the next block's bytes. The caller then takes or skips them. */
  async nextBlock(): Promise<{ link: Link; length: number } | undefined> {
    const start = this.#position
    if (start === this.#end) return undefined
    if ((await this.upTo(1)).length === 0) {
      if (this.#end === Infinity) return undefined
      throw this.#cutShort()
    }
    try {
      const { cid, blockLength: length } = await readBlockHead(this)
      if (length > LIMITS.blockBytes)
        throw limitError(`The size of block ${cid.toString()}`, LIMITS.blockBytes)
      if (length < 0 || this.#position + length > this.#end)
        throw new Error('a block has an impossible length')
      return { link: toLink(cid), length }
    } catch (error) {
      if (this.#sourceFailure) throw this.#sourceFailure.error
      if (error instanceof WnfsError) throw error
      if (this.#isDrained) throw this.#cutShort()
      const problem = quote(messageOf(error)).slice(1, -1)
      throw new WnfsError('INVALID_DATA', `The CAR is damaged at byte ${start}: ${problem}`, { cause: error })
    }
  }

  /** The bytes are a view of a larger buffer. */
  async take(length: number, seek = true): Promise<Uint8Array> {
    const bytes = await this.upTo(length)
    if (bytes.length < length) throw this.#cutShort()
    if (seek) this.#position += length
    return bytes
  }

  async skip(length: number): Promise<void> {
    if (length === 0) return
    this.seek(length - 1)
    await this.take(1)
  }

  exactly(length: number, seek = false): Promise<Uint8Array> {
    if (length > FRAMING_BYTES) throw new Error('a header is too long')
    return this.take(length, seek)
  }

  seek(length: number): void {
    if (length < 0) throw new Error('an offset points backwards')
    this.#position += length
  }

  async upTo(length: number): Promise<Uint8Array> {
    if (this.#position + length > this.#bufferStart + this.#buffer.length) await this.#fill(length)
    const offset = this.#position - this.#bufferStart
    return this.#buffer.subarray(offset, offset + length)
  }

  async #fill(length: number): Promise<void> {
    const rest = this.#buffer.subarray(this.#position - this.#bufferStart)
    const parts = rest.length > 0 ? [rest] : []
    for (let held = rest.length; held < length && !this.#isDrained;) {
      const wanted = this.#position + held
      const chunk = await this.#pullChecked(wanted)
      this.#isDrained = !chunk
      const part = chunk?.bytes.subarray(wanted - chunk.start)
      if (!part?.length) continue
      parts.push(part)
      held += part.length
    }
    this.#buffer = parts.length === 1 ? parts[0] : concat(parts)
    this.#bufferStart = this.#position
  }

  async #pullChecked(position: number): ReturnType<Pull> {
    try {
      const chunk = await this.#pull(position)
      if (chunk && !isBytes(chunk.bytes))
        throw new WnfsError('INVALID_ARGUMENT', 'A CAR stream must give bytes')
      return chunk
    } catch (error) {
      this.#sourceFailure = { error }
      throw error
    }
  }

  #cutShort(): WnfsError {
    return new WnfsError('INVALID_DATA', 'The CAR is truncated: it ends before its last block does')
  }
}
