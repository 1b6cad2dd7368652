import { isAscii, isUtf8 } from 'node:buffer'
import { HttpError } from '../core/http-error.js'
import packages from '../core/packages.cjs'

const ADVICE = 'Send UTF-8, or name its charset in Content-Type'

/** Text by its byte-order mark, else the given charset. Invalid bytes throw, and are never replaced by U+FFFD. */
export function decodeMarked(bytes: Buffer, charset = 'utf-8'): string {
  const text = utf8Text(bytes, charset)
  if (text !== undefined) return text.startsWith('\uFEFF') ? text.slice(1) : text
  return decode(bytes, packages.encoding().getBOMEncoding(bytes) ?? charset, false)
}

/** The same for a body. UTF-16 with no mark can pass for UTF-8, and would give a NUL for every other character. */
export function decodeBody(bytes: Buffer, charset: string | undefined): string {
  const text = decodeMarked(bytes, charset)
  if (text[0] !== '\0' && text[1] !== '\0') return text
  throw new HttpError(400, `The body holds a NUL, as UTF-32 and unmarked UTF-16 do. ${ADVICE}`)
}

/** Text with no regard to marks, for a name or a piece of a value. */
export function decodeAs(bytes: Buffer, charset: string): string {
  return utf8Text(bytes, charset) ?? decode(bytes, charset, true)
}

/** Valid UTF-8, which is nearly all text, needs no library loaded. */
function utf8Text(bytes: Buffer, charset: string): string | undefined {
  if (charset !== 'utf-8') return undefined
  const text = bytes.toString()
  return text.includes('\uFFFD') && !isUtf8(bytes) ? undefined : text
}

function decode(bytes: Buffer, charset: string, ignoreBOM: boolean): string {
  const { TextDecoder } = packages.encoding()
  // The Encoding Standard reads these labels as windows-1252, which accepts any byte.
  if ((charset === 'us-ascii' || charset === 'ascii') && !isAscii(bytes)) throw invalidBytes('ASCII')
  try {
    return new TextDecoder(charset, { fatal: true, ignoreBOM }).decode(bytes)
  } catch (error) {
    if (!(error instanceof RangeError)) throw invalidBytes(charset.toUpperCase())
    throw new HttpError(415, `The charset '${charset.slice(0, 40)}' is not supported. Send UTF-8`)
  }
}

function invalidBytes(charset: string): HttpError {
  return new HttpError(400, `The body is not valid ${charset}. ${ADVICE}`)
}
