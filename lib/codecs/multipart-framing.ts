import { HttpError } from '../core/http-error.js'
import { parseMediaType } from '../http/headers.js'
import type { Limits } from '../schemas/limits.js'
import { malformed } from './codec.js'

const TAB = 0x09
const CR = 0x0d
const SPACE = 0x20
const DASH = 0x2d
const BLANK_LINE = 0x0d0a0d0a

/** `padding` follows a boundary, and `closing` lies between the two dashes that follow the last. */
type Section = 'preamble' | 'padding' | 'headers' | 'content' | 'closing' | 'epilogue'

/** The boundary that the `Content-Type` of a multipart body names, if it is of use. */
export function boundaryOf(contentType: string): string {
  const boundary = parseMediaType(contentType)?.params.get('boundary')
  if (boundary && boundary.length <= 200) return boundary
  throw malformed('multipart', 'Content-Type names no usable boundary')
}

/** Follows a multipart body ahead of busboy, and refuses what that would skip in silence or take without limit. */
export class MultipartFraming {
  /** For the preamble, the epilogue and each part's headers: room for the two headers that are read, and for others. */
  readonly limit: number
  /** How many parts are complete. */
  parts = 0
  /** The bytes since the latest delimiter. */
  length = 0
  readonly #delimiter: Buffer
  #section: Section = 'preamble'
  #delimiters = 0
  /** How much of a delimiter the latest bytes spell. The first delimiter needs no line break. */
  #matched = 2
  #lastFour = 0
  #headersLength = Infinity

  constructor(boundary: string, { partHeader }: Limits) {
    this.#delimiter = Buffer.from(`\r\n--${boundary}`)
    this.limit = 2 * partHeader + 65_536
  }

  get isClosed(): boolean {
    return this.#section === 'epilogue'
  }

  /** `pass` gets the chunk without the epilogue, and without the padding that RFC 2046, section 5.1.1, allows. */
  push(given: Buffer | string, pass?: (bytes: Buffer) => void): void {
    const chunk = typeof given === 'string' ? Buffer.from(given) : given
    let start = 0
    for (let at = 0; at < chunk.length; at++) {
      if (this.#section === 'content' && this.#matched === 0) at = this.#skipContent(chunk, at)
      const byte = chunk[at]!
      if (++this.length > this.limit && this.#section !== 'content') throw this.#tooLarge()
      if (this.isClosed || (this.#section === 'padding' && (byte === SPACE || byte === TAB))) {
        if (at > start) pass?.(chunk.subarray(start, at))
        start = at + 1
      } else this.#take(byte)
    }
    if (start < chunk.length) pass?.(chunk.subarray(start))
  }

  end(): void {
    if (!this.isClosed) throw malformed('multipart', 'it ends before its closing boundary')
  }

  /** Gives the first place from `at` on where a delimiter starts, or may start and go on in the next chunk. */
  #skipContent(chunk: Buffer, at: number): number {
    const last = chunk.length - this.#delimiter.length
    if (at >= last) return at
    const found = chunk.indexOf(this.#delimiter, at)
    const next = found === -1 ? last : found
    this.length += next - at
    return next
  }

  #take(byte: number): void {
    if (this.#section === 'padding' || this.#section === 'closing') {
      if (byte === DASH) this.#section = this.#section === 'padding' ? 'closing' : 'epilogue'
      else if (byte === CR && this.#section === 'padding') this.#section = 'headers'
      else throw malformed('multipart', 'text or a bare LF follows a boundary, in place of CRLF')
    }
    this.#lastFour = (this.#lastFour << 8) | byte
    if (this.#section === 'headers' && this.#lastFour === BLANK_LINE) {
      this.#section = 'content'
      this.#headersLength = this.length
    }
    // Only the first byte of a delimiter is a CR.
    this.#matched = byte === this.#delimiter[this.#matched] ? this.#matched + 1 : byte === CR ? 1 : 0
    if (this.#matched === this.#delimiter.length) this.#passDelimiter()
  }

  #passDelimiter(): void {
    const size = this.length - this.#delimiter.length
    // .NET sends a form with no fields as one part that has nothing but a line break.
    const isNoPart = this.#delimiters === 0 || (this.#delimiters === 1 && size === 2)
    if (size >= this.#headersLength) this.parts++
    else if (!isNoPart) throw malformed('multipart', 'the headers of a part do not end in a blank line')
    this.#delimiters++
    this.#section = 'padding'
    this.#headersLength = Infinity
    this.length = this.#matched = 0
  }

  #tooLarge(): HttpError {
    const inParts = this.isClosed ? 'The text after the last part' : 'The header of a part'
    const section = this.#section === 'preamble' ? 'The text before the first part' : inParts
    return new HttpError(413, `${section} is larger than ${this.limit} bytes`)
  }
}
