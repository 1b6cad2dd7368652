import { HttpError } from '../core/http-error.js'
import { parseMediaType } from '../http/headers.js'
import type { Limits } from '../schemas/limits.js'
import { malformed } from './codec.js'

const SPACE = 0x20
const TAB = 0x09
const DASH = 0x2d
const BLANK_LINE = Buffer.from('\r\n\r\n')
const NO_BYTES = Buffer.alloc(0)

/** The sections that hold no content, as an error names them. */
const SECTIONS = {
  preamble: 'The text before the first part',
  padding: 'The header of a part',
  headers: 'The header of a part',
  epilogue: 'The text after the last part',
}

/** The boundary that the `Content-Type` of a multipart body names. */
export function boundaryOf(contentType: string): string {
  const boundary = parseMediaType(contentType)?.params.get('boundary')
  if (boundary && boundary.length <= 200) return boundary
  throw malformed('multipart', 'Content-Type names no usable boundary')
}

/** Follows a multipart body from boundary to boundary, and bounds what a parser would skip or hold without limit. */
export class MultipartFraming {
  /** For the preamble, the epilogue and each part's headers: room for the two headers that are read, and for others. */
  readonly limit: number
  readonly #delimiter: Buffer
  #section: keyof typeof SECTIONS | 'content' = 'preamble'
  /** The bytes since the latest delimiter. */
  #length = 0
  /** The last of those, since what is sought may span chunks. The first delimiter needs no line break. */
  #tail: Buffer = BLANK_LINE.subarray(2)

  constructor(boundary: string, { partHeader }: Limits) {
    this.#delimiter = Buffer.from(`\r\n--${boundary}`)
    this.limit = 2 * partHeader + 65_536
  }

  /** How much of the current part has come, with its headers. */
  get partLength(): number {
    return this.#length
  }

  /** Takes the next chunk, and gives it without the spaces and tabs that RFC 2046, section 5.1.1, allows after a boundary. */
  push(chunk: Buffer): Buffer {
    const pieces: Buffer[] = []
    let kept = 0
    for (let start = 0; start < chunk.length;) {
      if (this.#section === 'padding') {
        for (; chunk[start] === SPACE || chunk[start] === TAB; start++) this.#count(1)
        if (start === chunk.length) break
        this.#section = 'headers'
      }
      const rest = chunk.subarray(start)
      const end = this.#endOf(this.#delimiter, rest)
      const piece = end === -1 ? rest : rest.subarray(0, end)
      this.#measure(piece)
      pieces.push(piece)
      kept += piece.length
      start += piece.length
      if (end === -1 || this.#section === 'epilogue') {
        const { length } = this.#delimiter
        this.#tail = Buffer.concat([this.#tail, piece.subarray(-length)]).subarray(-length)
      } else {
        this.#section = 'padding'
        this.#length = 0
        this.#tail = NO_BYTES
      }
    }
    return kept === chunk.length ? chunk : Buffer.concat(pieces)
  }

  #measure(piece: Buffer): void {
    if (this.#section !== 'headers') return this.#count(piece.length)
    const tail = this.#tail
    const isClosing = tail.length < 2 && (tail[0] ?? piece[0]) === DASH && piece[1 - tail.length] === DASH
    const end = isClosing ? -1 : this.#endOf(BLANK_LINE, piece)
    if (isClosing) this.#section = 'epilogue'
    if (end === -1) return this.#count(piece.length)
    this.#count(end)
    this.#section = 'content'
    this.#count(piece.length - end)
  }

  #count(bytes: number): void {
    this.#length += bytes
    if (this.#section !== 'content' && this.#length > this.limit)
      throw new HttpError(413, `${SECTIONS[this.#section]} is larger than ${this.limit} bytes`)
  }

  /** The index in `bytes` just after the first match, which may start in the tail; or -1. */
  #endOf(sought: Buffer, bytes: Buffer): number {
    const before = this.#tail.length === 0 ? NO_BYTES : this.#tail.subarray(1 - sought.length)
    const inSeam =
      before.length === 0 ? -1 : Buffer.concat([before, bytes.subarray(0, sought.length)]).indexOf(sought)
    if (inSeam !== -1) return inSeam + sought.length - before.length
    const at = bytes.indexOf(sought)
    return at === -1 ? -1 : at + sought.length
  }
}
