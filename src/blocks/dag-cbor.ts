/** Values to and from DAG-CBOR: the libraries, set up for names and blocks that come from strangers. */
import { decodeOptions, encodeOptions } from '@ipld/dag-cbor'
import {
  decode,
  type DecodeOptions,
  encode,
  encodeInto,
  type EncodeOptions,
  Token,
  Tokenizer,
  Type,
} from 'cborg'
import { fromBinary, isBytes, toBinary, utf8 } from './bytes.ts'
import { checkCborItems, type Exemption } from './cbor-guard.ts'
import { type Link, readLink } from './link.ts'

const CID_TAG = 42
const TAG_TOKEN = new Token(Type.tag, CID_TAG)
const LONE_SURROGATE = /\p{Surrogate}/u

/** A CID in a value. It takes a fraction of a `CID`'s memory, and a directory has one for each entry. */
export class CborLink {
  readonly link: Link

  constructor(link: Link) {
    this.link = link
  }
}

const ENCODING: EncodeOptions = {
  ...encodeOptions,
  typeEncoders: { ...encodeOptions.typeEncoders, Object: encodeObject },
}

const DECODING: DecodeOptions = {
  ...decodeOptions,
  useMaps: true,
  tags: { [CID_TAG]: (content) => decodeLink(content()) },
}

/**
 * One of each kind of object that lives only during a call. When none is left at a full garbage collection,
 * V8 drops the code that it compiled for them, which made private versions a fifth slower.
 */
let specimens: unknown[] | undefined

function collectSpecimens(): unknown[] {
  const found: unknown[] = [new CborLink('' as Link), new Tokenizer(new Uint8Array())]
  const keepArguments = (...given: unknown[]): null => {
    found.push(given)
    return null
  }
  encode([{}], { ...ENCODING, typeEncoders: { Object: keepArguments } })
  return found
}

/** Most blocks fit, and then cost one allocation. */
const scratch = new Uint8Array(64 * 1024)

/** Takes objects and `Map`s for maps. Throws for what DAG-CBOR cannot hold, such as `undefined` or `NaN`. */
export function encodeCbor(value: unknown): Uint8Array {
  specimens ??= collectSpecimens()
  try {
    return scratch.slice(0, encodeInto(value, scratch, ENCODING).written)
  } catch {
    // It is too large, or else fails again. On Node this result lies in a pool, beside the plaintext of other blocks.
    return new Uint8Array(encode(value, ENCODING))
  }
}

/** Gives `Map`s, because file names such as `__proto__` are keys, `CborLink`s, and `bigint`s past 2^53. */
export function decodeValue(bytes: Uint8Array, exemption?: Exemption): unknown {
  specimens ??= collectSpecimens()
  checkCborItems(bytes, exemption)
  // The library refuses an array from another realm.
  return decode(bytes instanceof Uint8Array ? bytes : new Uint8Array(bytes), DECODING)
}

/** `null` has the object written as a map. */
function encodeObject(value: object): Token[] | null {
  if (value instanceof CborLink) return [TAG_TOKEN, new Token(Type.bytes, fromBinary(`\0${value.link}`))]
  // The library goes by keys, and would take `{ '/': 1, bytes: 1 }` for a CID.
  if (Symbol.toStringTag in value) return encodeOptions.typeEncoders.Object(value)
  checkKeysDiffer(Object.keys(value))
  return null
}

/** All lone surrogates become one character in UTF-8, and no reader takes a map that repeats a key. */
function checkKeysDiffer(keys: string[]): void {
  if (!keys.some((key) => LONE_SURROGATE.test(key))) return
  if (new Set(keys.map((key) => toBinary(utf8(key)))).size < keys.length)
    throw new TypeError('two keys of a map are the same in UTF-8')
}

function decodeLink(content: unknown): CborLink {
  if (!isBytes(content) || content[0] !== 0) throw new TypeError('it has a CBOR tag that is not a CID')
  return new CborLink(readLink(content.slice(1)))
}
