import { isUtf8 } from 'node:buffer'
import { BYTES_WEIGHT, type Limits } from '../../schemas/limits.js'
import { malformed, tooDeep, type ObjectCounter } from '../codec.js'

/** What each item, key and value counts for under `limits.objects`, as one can take a single byte. */
const ITEM_WEIGHT = 1 / 8

type Kind = 'scalar' | 'string' | 'binary' | 'extension' | 'array' | 'map'

/** For each first byte from 0xc0: its kind, the width of its length field, and the bytes that it has besides. */
const HEADS: readonly (readonly [kind: Kind, width: number, fixed: number] | undefined)[] = [
  ['scalar', 0, 0],
  undefined,
  ...[0, 0].map((fixed) => ['scalar', 0, fixed] as const),
  ...[1, 2, 4].map((width) => ['binary', width, 0] as const),
  ...[1, 2, 4].map((width) => ['extension', width, 1] as const),
  ...[4, 8, 1, 2, 4, 8, 1, 2, 4, 8].map((fixed) => ['scalar', 0, fixed] as const),
  ...[2, 3, 5, 9, 17].map((fixed) => ['extension', 0, fixed] as const),
  ...[1, 2, 4].map((width) => ['string', width, 0] as const),
  ...[2, 4].map((width) => ['array', width, 0] as const),
  ...[2, 4].map((width) => ['map', width, 0] as const),
]

export interface Scanned {
  /** Whether the body holds only types that JSON has too. */
  isLikeJson: boolean
  hasBigInts: boolean
  /** The offsets of the strings that have a length field and start with a byte-order mark. */
  marked: number[]
}

/**
 * Validates the body without building its values: the decoder would allocate whatever length a list announces,
 * at any depth, and garble invalid UTF-8.
 */
export function scan(bytes: Buffer, limits: Limits, objects: ObjectCounter): Scanned {
  const refuse = (reason: string): Error => malformed('MessagePack', reason)
  const outer: number[] = []
  const marked: number[] = []
  let isLikeJson = true
  let hasBigInts = false
  let at = 0
  for (let left = 1; left > 0 || outer.length > 0;) {
    if (left-- === 0) {
      left = outer.pop()!
      continue
    }
    const head = bytes[at++]
    if (head === undefined) throw refuse('it ends too early')
    if (head < 0x80 || head >= 0xe0) continue
    let kind: Kind = head < 0x90 ? 'map' : head < 0xa0 ? 'array' : 'string'
    let length = head & (head < 0xa0 ? 0x0f : 0x1f)
    if (head >= 0xc0) {
      const entry = HEADS[head - 0xc0]
      if (entry === undefined) throw refuse(`byte ${at - 1} starts no value`)
      const width = entry[1]
      if (at + width > bytes.length) throw refuse('it ends too early')
      kind = entry[0]
      length = (width === 0 ? 0 : bytes.readUIntBE(at, width)) + entry[2]
      if (kind === 'string' && length >= 3 && startsWithMark(bytes, at + width)) marked.push(at - 1)
      at += width
    }
    if (at + length > bytes.length) throw refuse('it ends too early')
    if (kind === 'array' || kind === 'map') {
      if (outer.push(left) > limits.depth) throw tooDeep(limits)
      left = kind === 'map' ? length * 2 : length
      objects.add(1 + left * ITEM_WEIGHT)
      continue
    }
    if (head === 0xcf || head === 0xd3) hasBigInts ||= isBig(bytes, at, head === 0xd3)
    if (kind === 'string' && !isText(bytes, at, at + length)) throw refuse('a string is not valid UTF-8')
    if (kind === 'extension' && bytes[at] !== 0xff)
      throw refuse('it holds an extension other than a timestamp')
    if (kind === 'binary' || kind === 'extension') {
      isLikeJson = false
      objects.add(kind === 'binary' ? BYTES_WEIGHT : 1)
    }
    at += length
  }
  if (at < bytes.length) throw refuse('there are bytes after its value')
  return { isLikeJson, hasBigInts, marked }
}

function startsWithMark(bytes: Buffer, at: number): boolean {
  return bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf
}

function isText(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at]! > 0x7f) return isUtf8(bytes.subarray(at, end))
  return true
}

/** Whether the 64-bit integer at `at` needs more than the 53 bits of a `number`. */
function isBig(bytes: Buffer, at: number, isSigned: boolean): boolean {
  const high = isSigned ? bytes.readInt32BE(at) : bytes.readUInt32BE(at)
  return Math.abs(high) >= 2 ** 21
}
