// Strict readers for values written as text. Each gives `undefined` for text that it refuses.

export const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i

const BOOLEANS = new Map([
  ...['1', 't', 'T', 'true', 'True', 'TRUE'].map((text) => [text, true] as const),
  ...['0', 'f', 'F', 'false', 'False', 'FALSE'].map((text) => [text, false] as const),
])

export function parseBoolean(text: string): boolean | undefined {
  return BOOLEANS.get(text)
}

/** `2020-02-29`, at midnight UTC. */
export function parsePlainDate(text: string): Date | undefined {
  if (!/^\d{4}-\d\d-\d\d$/.test(text)) return undefined
  const date = new Date(text)
  // `Date` rolls 30 February over into March.
  return date.getUTCDate() === Number(text.slice(8)) ? date : undefined
}

const DATE_TIME =
  /^\d{4}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01])[Tt ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d+)?(?:[Zz]|[+-](?:[01]\d|2[0-3]):[0-5]\d)$/

/** Whether a text is a date and time of RFC 3339 that `Date` can read. */
export function isDateTime(text: string): boolean {
  // Every month has 28 days.
  return (
    DATE_TIME.test(text) &&
    (shortDigits(text.slice(8, 10)) <= 28 || parsePlainDate(text.slice(0, 10)) !== undefined)
  )
}

/** RFC 3339, or a plain date. A time without a zone is refused, since we would have to guess it. */
export function parseDate(text: string): Date | undefined {
  if (text[0] === '+' || text[0] === '-') return parseFarDate(text)
  if (!isDateTime(text)) return parsePlainDate(text)
  const isCanonical = text[10] === 'T' && !text.endsWith('z')
  return new Date(isCanonical ? text : `${text.slice(0, 10)}T${text.slice(11).toUpperCase()}`)
}

/** A year outside 0 to 9999, exactly as `toISOString` writes it. */
function parseFarDate(text: string): Date | undefined {
  if (text.length !== '+010000-01-01T00:00:00.000Z'.length) return undefined
  const date = new Date(text)
  return date.toJSON() === text ? date : undefined
}

/** The value of up to 15 digits, which always fit a `number`. For any other text, -1. */
export function shortDigits(text: string): number {
  if (text.length === 0 || text.length > 15) return -1
  let value = 0
  for (let at = 0; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30
    if (digit < 0 || digit > 9) return -1
    value = value * 10 + digit
  }
  return value
}

/** TypeBox compiles patterns without the `u` flag, under which `\p{L}` or `\u{1F600}` would match other text. */
export function needsUnicode(pattern: string): boolean {
  return /\\[pPu]\{/.test(pattern)
}

/** The pattern of a record's keys. TypeBox writes "any key" as `^(.*)$`, which a key with a line break would miss. */
export function keyPattern(pattern: string): RegExp {
  try {
    return new RegExp(pattern, needsUnicode(pattern) ? 'su' : 's')
  } catch {
    // The flag forbids escapes such as `\_`, which are good without it.
    return new RegExp(pattern, 's')
  }
}

export function isBase64(text: string): boolean {
  return text.length % 4 === 0 && /^[A-Za-z\d+/]*={0,2}$/.test(text)
}
