import { HttpError } from '../core/http-error.js'
import { parseMediaType } from '../http/headers.js'
import type { Limits } from '../schemas/limits.js'
import { malformed } from './codec.js'

const LINE_BREAK = Buffer.from('\r\n')
const BLANK_LINE = Buffer.from('\r\n\r\n')

/** The sections that hold no content, as an error names them. */
const FRAMING = {
  preamble: 'The text before the first part',
  head: 'The header of a part',
  epilogue: 'The text after the last part',
}

/** What these throw ends the `write` that called them, so the rest of a refused chunk is not split. */
export interface PartListener {
  /** `head` is all between the boundary and the blank line, with one character for each byte. */
  open: (head: string) => void
  content: (chunk: Buffer) => void
  close?: () => void
}

/** Splits a multipart body as it arrives, and bounds the sections that hold no content. */
export class PartSplitter {
  /** For each such section: room for the two headers that are read, and for others. */
  readonly limit: number
  readonly #delimiter: Buffer
  #section: keyof typeof FRAMING | 'content' = 'preamble'
  #sectionLength = 0
  /** The end of the latest chunk, if a delimiter may start there. The first delimiter needs no line break. */
  #held: Buffer = LINE_BREAK
  #head = ''
  /** The last characters of the head, kept apart since its blank line may span chunks. */
  #seam = ''

  constructor(
    contentType: string,
    { partHeader }: Limits,
    private readonly listener: PartListener,
  ) {
    const boundary = parseMediaType(contentType)?.params.get('boundary')
    if (!boundary || boundary.length > 200)
      throw malformed('multipart', 'Content-Type names no usable boundary')
    this.#delimiter = Buffer.from(`\r\n--${boundary}`)
    this.limit = 2 * partHeader + 65_536
  }

  write(given: Buffer | string): void {
    const chunk = typeof given === 'string' ? Buffer.from(given) : given
    const delimiter = this.#delimiter
    let start = 0
    // Nearly every body opens with its boundary, and its first chunk then needs no copy.
    if (this.#held === LINE_BREAK && delimiter.subarray(2).equals(chunk.subarray(0, delimiter.length - 2))) {
      this.#passDelimiter()
      start = delimiter.length - 2
    }
    const bytes = start > 0 || this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk])
    for (let at = bytes.indexOf(delimiter, start); at !== -1; at = bytes.indexOf(delimiter, start)) {
      this.#take(bytes.subarray(start, at))
      this.#passDelimiter()
      start = at + delimiter.length
    }
    const lineBreak = bytes.indexOf(0x0d, Math.max(start, bytes.length - delimiter.length + 1))
    const end = lineBreak === -1 ? bytes.length : lineBreak
    this.#take(bytes.subarray(start, end))
    this.#held = bytes.subarray(end)
  }

  end(): void {
    if (this.#section !== 'epilogue') throw malformed('multipart', 'it ends before its closing boundary')
  }

  #take(piece: Buffer): void {
    if (this.#section === 'head') this.#takeHead(piece)
    else if (this.#section !== 'content') this.#count(this.#section, piece.length)
    else if (piece.length > 0) this.listener.content(piece)
  }

  #takeHead(piece: Buffer): void {
    const blank = piece.indexOf(BLANK_LINE)
    const text = this.#seam + piece.toString('latin1', 0, blank === -1 ? piece.length : blank + 4)
    if (this.#head === '' && text.startsWith('--')) {
      this.#section = 'epilogue'
      return this.#take(piece)
    }
    const end = text.indexOf('\r\n\r\n')
    const taken = end === -1 ? piece.length : end + 4 - this.#seam.length
    this.#count('head', taken)
    if (end === -1) {
      this.#head += text.slice(0, -3)
      this.#seam = text.slice(-3)
    } else {
      this.#section = 'content'
      this.listener.open(this.#head + text.slice(0, end))
      this.#take(piece.subarray(taken))
    }
  }

  #passDelimiter(): void {
    if (this.#section === 'epilogue') return this.#count('epilogue', this.#delimiter.length)
    if (this.#section === 'content') this.listener.close?.()
    // .NET sends a form with no fields as one part that has nothing at all.
    if (this.#section !== 'head') this.#sectionLength = 0
    else if (this.#head + this.#seam !== '\r\n')
      throw malformed('multipart', 'the headers of a part do not end in a blank line')
    this.#section = 'head'
    this.#head = this.#seam = ''
  }

  #count(section: keyof typeof FRAMING, bytes: number): void {
    if ((this.#sectionLength += bytes) > this.limit)
      throw new HttpError(413, `${FRAMING[section]} is larger than ${this.limit} bytes`)
  }
}
