import { readFileSync } from 'node:fs'
import { decodeMarked } from '../codecs/charset.js'
import { IrisError, messageOf } from '../core/errors.js'
import { HttpError } from '../core/http-error.js'
import { absolutePath, type FilePath } from '../core/options.js'
import packages from '../core/packages.cjs'

/** A user's text file, as `decodeText` gives it. It blocks, so it is for start-up. */
export function readText(file: FilePath): string {
  const path = absolutePath(file)
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (cause) {
    throw new IrisError('IRIS_FILE_UNREADABLE', `${path} cannot be read: ${messageOf(cause)}.`, { cause })
  }
  return decodeText(bytes, path)
}

/** UTF-8, or UTF-16 with its byte-order mark, as text with no mark and with `\n` for every line end. */
export function decodeText(bytes: Uint8Array, name: string): string {
  let text: string
  try {
    text = decodeMarked(Buffer.from(bytes))
  } catch (cause) {
    if (!(cause instanceof HttpError)) throw cause
    throw badEncoding(name, packages.encoding().legacyHookDecode(bytes), '\uFFFD', 'is not valid Unicode')
  }
  if (text.includes('\0'))
    throw badEncoding(name, text, '\0', 'holds a NUL, as UTF-32 and unmarked UTF-16 do')
  // Files that were joined have a mark where each began.
  return text.replace(/^\uFEFF/gm, '').replace(/\r\n?/g, '\n')
}

function badEncoding(name: string, text: string, sign: string, cause: string): IrisError {
  const { line } = positionAt(text, text.indexOf(sign))
  return new IrisError('IRIS_FILE_ENCODING', `${name}:${line}: this line ${cause}. Save the file as UTF-8.`)
}

/** Line and column, both from 1. */
export function positionAt(text: string, offset: number): { line: number; column: number } {
  const lines = text.slice(0, offset).split('\n')
  return { line: lines.length, column: lines.at(-1)!.length + 1 }
}
