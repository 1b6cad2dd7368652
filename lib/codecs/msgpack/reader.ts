import { isUtf8 } from 'node:buffer'
import { setMember } from '../../compat/index-keys.js'
import packages from '../../core/packages.cjs'
import { BYTES_WEIGHT, type Limits } from '../../schemas/limits.js'
import { malformed, namesPrototype, tooDeep, type ObjectCounter } from '../codec.js'
import { narrowed } from '../tree.js'

/** What each item, key and value counts for under `limits.objects`, as one can take a single byte. */
const ITEM_WEIGHT = 1 / 8

const refusal = (reason: string): Error => malformed('MessagePack', reason)

/** The package's decoder would allocate whatever length a list announces, at any depth, and garble invalid UTF-8. */
export class MsgpackReader {
  /** Whether the body holds only types that JSON has too. */
  isLikeJson = true
  #at = 0

  constructor(
    private readonly bytes: Buffer,
    private readonly limits: Limits,
    private readonly objects: ObjectCounter,
  ) {}

  read(): unknown {
    const value = this.#value(0)
    if (this.#at < this.bytes.length) throw refusal('there are bytes after its value')
    return value
  }

  /** In each family of first bytes, the width of the value or of its length doubles from one to the next. */
  #value(depth: number): unknown {
    const { bytes } = this
    const head = bytes[this.#skip(1)]!
    if (head <= 0x7f) return head
    if (head <= 0x8f) return this.#map(head - 0x80, depth)
    if (head <= 0x9f) return this.#list(head - 0x90, depth)
    if (head <= 0xbf) return this.#text(head - 0xa0)
    if (head === 0xc0) return null
    if (head === 0xc1) throw refusal(`byte ${this.#at - 1} starts no value`)
    if (head <= 0xc3) return head === 0xc3
    if (head <= 0xc6) return this.#binary(this.#unsigned(1 << (head - 0xc4)), BYTES_WEIGHT)
    if (head <= 0xc9) return this.#timestamp(this.#unsigned(1 << (head - 0xc7)))
    if (head === 0xca) return bytes.readFloatBE(this.#skip(4))
    if (head === 0xcb) return bytes.readDoubleBE(this.#skip(8))
    if (head <= 0xce) return this.#unsigned(1 << (head - 0xcc))
    if (head === 0xcf) return narrowed(bytes.readBigUInt64BE(this.#skip(8)))
    if (head <= 0xd2) return bytes.readIntBE(this.#skip(1 << (head - 0xd0)), 1 << (head - 0xd0))
    if (head === 0xd3) return narrowed(bytes.readBigInt64BE(this.#skip(8)))
    if (head <= 0xd8) return this.#timestamp(1 << (head - 0xd4))
    if (head <= 0xdb) return this.#text(this.#unsigned(1 << (head - 0xd9)))
    if (head <= 0xdd) return this.#list(this.#unsigned(2 << (head - 0xdc)), depth)
    if (head <= 0xdf) return this.#map(this.#unsigned(2 << (head - 0xde)), depth)
    return head - 0x100
  }

  /** Moves on by some bytes, and gives the offset of the first. */
  #skip(length: number): number {
    if ((this.#at += length) > this.bytes.length) throw refusal('it ends too early')
    return this.#at - length
  }

  #unsigned(width: number): number {
    return this.bytes.readUIntBE(this.#skip(width), width)
  }

  #text(length: number): string {
    const start = this.#skip(length)
    // Short ASCII, as most keys are, is quicker to spell out than to decode.
    let text = ''
    if (length <= 12)
      for (let at = start; at < this.#at && this.bytes[at]! < 0x80; at++)
        text += String.fromCharCode(this.bytes[at]!)
    if (text.length === length) return text
    text = this.bytes.toString(undefined, start, this.#at)
    if (!text.includes('\uFFFD') || isUtf8(this.bytes.subarray(start, this.#at))) return text
    throw refusal('a string is not valid UTF-8')
  }

  #binary(length: number, weight: number): Buffer {
    this.isLikeJson = false
    this.objects.add(weight)
    return this.bytes.subarray(this.#skip(length), this.#at)
  }

  #timestamp(length: number): Date {
    if (this.#unsigned(1) !== 0xff || ![4, 8, 12].includes(length))
      throw refusal('it holds an extension other than a timestamp')
    return packages.msgpack().decodeTimestampExtension(this.#binary(length, 1))
  }

  #admit(values: number, depth: number): void {
    if (this.#at + values > this.bytes.length) throw refusal('it ends too early')
    if (depth >= this.limits.depth) throw tooDeep(this.limits)
    this.objects.add(1 + values * ITEM_WEIGHT)
  }

  #list(length: number, depth: number): unknown[] {
    this.#admit(length, depth)
    const items = new Array<unknown>(length)
    for (let index = 0; index < length; index++) items[index] = this.#value(depth + 1)
    return items
  }

  #map(size: number, depth: number): object {
    this.#admit(size * 2, depth)
    const fields = {}
    for (let index = 0; index < size; index++) {
      const key = this.#value(depth + 1)
      if (typeof key !== 'string' && typeof key !== 'number') throw refusal('a key is no string or number')
      if (key === '__proto__') throw namesPrototype()
      setMember(fields, String(key), this.#value(depth + 1))
    }
    return fields
  }
}
