/** Recognises a private directory's entry in CBOR, so that the guard against tiny items lets any real directory pass. */

/** An entry is these runs of CBOR, each followed by so many bytes of its value. */
const LAYOUT: readonly (readonly [run: string, valueBytes: number])[] = [
  ['\xa4\x65label\x58\x20', 32],
  ['\x6acontentCid\xd8\x2a\x58\x25', 37],
  ['\x6bsnapshotKey\x58\x20', 32],
  ['\x6btemporalKey\x58\x28', 40],
]

/** 0 if no entry starts there. */
export function entryLengthAt(bytes: Uint8Array, start: number): number {
  let at = start
  for (const [run, valueBytes] of LAYOUT) {
    for (let i = 0; i < run.length; i++) if (bytes[at++] !== run.charCodeAt(i)) return 0
    at += valueBytes
  }
  return at - start
}
