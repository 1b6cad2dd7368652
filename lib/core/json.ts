import { randomUUID } from 'node:crypto'
import { isBigIntObject } from 'node:util/types'
import { isRecord } from './helpers.js'
import { HttpError } from './http-error.js'

/** `JSON.stringify`, with each `bigint` written as its exact digits. */
export function stringifyJson(value: unknown, indent?: number | string): string {
  try {
    return JSON.stringify(value, undefined, indent)
  } catch (error) {
    if (!isBigIntRefusal(error)) throw error
    return stringifyWithBigInts(value, indent)
  }
}

export function isBigIntRefusal(error: unknown): boolean {
  return error instanceof TypeError && error.message.includes('BigInt')
}

// Node 20 has no `JSON.rawJSON` and shows a reviver no source text. So an exact integer crosses the
// native functions as a string behind a marker, which is random so that no data can contain it.

function stringifyWithBigInts(value: unknown, indent: number | string | undefined): string {
  const marker = randomUUID()
  const text = JSON.stringify(
    value,
    (_key, item: unknown) =>
      typeof item === 'bigint' || isBigIntObject(item) ? `${marker}${item.valueOf()}${marker}` : item,
    indent,
  )
  return text.replaceAll(`"${marker}`, '').replaceAll(`${marker}"`, '')
}

/** Fifteen digits always fit a `number`. Spelled out, the pattern lets V8 skip ahead, and is ten times quicker than `\d{16}`. */
const LONG_DIGITS = new RegExp('\\d'.repeat(16))

/** Whether `JSON.parse` might round an integer in this text. */
export function mayHoldBigInts(text: string): boolean {
  return LONG_DIGITS.test(text)
}

/**
 * Turns integer text into a `number` where that is exact, and a `bigint` otherwise. Beyond
 * `maxDigits` it is `Infinity`, which the caller or a schema refuses: converting long digits takes more than
 * linear time.
 */
export function exactInteger(text: string, maxDigits: number): number | bigint {
  if (text.length - (text[0] === '-' || text[0] === '+' ? 1 : 0) > maxDigits) return Infinity
  const number = Number(text)
  return Number.isSafeInteger(number) ? number : BigInt(text)
}

/** Parses text that is known to be valid JSON, giving a `bigint` for each integer beyond 2^53. */
export function parseExactJson(text: string, maxDigits: number): unknown {
  const marker = randomUUID()
  const token = /"|(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g
  let marked = ''
  let copied = 0
  for (let match = token.exec(text); match !== null; match = token.exec(text)) {
    if (match[0] === '"') {
      token.lastIndex = endOfString(text, match.index) + 1
    } else {
      marked += `${text.slice(copied, match.index)}"${marker}${match[0]}"`
      copied = token.lastIndex
    }
  }
  if (copied === 0) return JSON.parse(text)

  // A reviver would do the same, at ten times the cost.
  function restore(item: unknown): unknown {
    if (Array.isArray(item)) return item.map(restore)
    if (isRecord(item)) for (const key of Object.keys(item)) item[key] = restore(item[key])
    if (typeof item !== 'string' || !item.startsWith(marker)) return item
    const integer = exactInteger(item.slice(marker.length), maxDigits)
    if (integer === Infinity) throw new HttpError(400, `An integer has more than ${maxDigits} digits`)
    return integer
  }
  return restore(JSON.parse(marked + text.slice(copied)))
}

/** The index of the quote that closes the string opening at `start`, or the end of the text. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let backslashes = 0
    while (text.charCodeAt(end - backslashes - 1) === 0x5c) backslashes++
    if (backslashes % 2 === 0) return end
  }
  return text.length
}

/** Parses JSON into a value that many may hold, since none can change it. */
export function parseFrozen(text: string): unknown {
  return freezeAll(JSON.parse(text))
}

function freezeAll(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  for (const member of Array.isArray(value) ? value : Object.values(value)) freezeAll(member)
  return Object.freeze(value)
}

/**
 * Text with one character for each byte of its UTF-8, for a store with a budget: its length is what it takes on
 * the heap. A parsed value can take twenty times as much, and one wide character doubles a whole string.
 */
export function pack(text: string): string {
  return Buffer.from(text).toString('latin1')
}

export function unpack(packed: string): string {
  return Buffer.byteLength(packed) === packed.length ? packed : Buffer.from(packed, 'latin1').toString()
}
