import type { IncomingHttpHeaders } from 'node:http'

/** What a conditional request is compared with. */
export interface Validators {
  etag: string
  /** In milliseconds, cut to whole seconds as in `Last-Modified`. Without it, conditions on dates are ignored. */
  modified: number | undefined
}

/** The status that a GET or HEAD gets in place of 200, by the order of RFC 9110, section 13.2.2. */
export function preconditionStatus(
  headers: IncomingHttpHeaders,
  { etag, modified }: Validators,
): 304 | 412 | undefined {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers
  const hasChanged =
    match === undefined
      ? isModifiedSince(headers['if-unmodified-since'], modified) === true
      : !listsTag(match, etag, 'strong')
  if (hasChanged) return 412
  const isCurrent =
    noneMatch === undefined
      ? isModifiedSince(headers['if-modified-since'], modified) === false
      : noneMatch === etag || listsTag(noneMatch, etag, 'weak')
  return isCurrent ? 304 : undefined
}

/** Gives `undefined` if either date is missing or invalid. */
function isModifiedSince(header: string | undefined, modified: number | undefined): boolean | undefined {
  const since = header === undefined ? undefined : parseHttpDate(header)
  return since === undefined || modified === undefined ? undefined : modified > since
}

/** Whether an `If-Match` (strong) or `If-None-Match` (weak) header names this tag. */
function listsTag(header: string, etag: string, comparison: 'strong' | 'weak'): boolean {
  if (header === '*') return true
  const listed = tagsIn(header)
  if (comparison === 'strong') return !etag.startsWith('W/') && listed.includes(etag)
  const opaque = etag.replace(/^W\//, '')
  return listed.includes(opaque) || listed.includes(`W/${opaque}`)
}

const tagsIn = (header: string): string[] => header.match(/(?:W\/)?"[^"]*"/g) ?? []

/**
 * The tag by which an `If-Match` or `If-None-Match` header names a version. Whatever compresses a response changes
 * its tag: `compress`, Caddy and Apache add the coding's name, and nginx makes it weak. The version is the same.
 */
export function findVersion(header: string, etag: string): string | undefined {
  if (header === '*') return etag
  return tagsIn(header).find((tag) => tag.replace(/^W\/|-(?:gzip|br|zstd|deflate)(?="$)/g, '') === etag)
}

/** The three forms of RFC 9110, section 5.6.7: the usual one, that of RFC 850, and that of `asctime`. */
const DATE_FORMS = [
  /^\w{3}, (?<day>\d\d) (?<month>\w{3}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) GMT$/,
  /^\w{6,9}, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) GMT$/,
  /^\w{3} (?<month>\w{3}) (?<day>[ \d]\d) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/,
]

type DateParts = Record<'day' | 'month' | 'year' | 'time', string>

/** An HTTP date in milliseconds. `Date.parse` alone would take `2030` for a date, and read `asctime` as local time. */
export function parseHttpDate(text: string): number | undefined {
  const parts = DATE_FORMS.map((form) => form.exec(text)?.groups).find(Boolean) as DateParts | undefined
  if (parts === undefined) return undefined
  const { day, month, year, time } = parts
  const usual = `${day.replace(' ', '0')} ${month} ${fullYear(year)} ${time} GMT`
  const date = new Date(usual)
  // A day that does not exist, such as 31 February, comes back as another.
  return date.toUTCString().endsWith(usual) ? date.getTime() : undefined
}

/** A year of two digits is the latest such year that is at most 50 years ahead. */
function fullYear(year: string): string {
  const latest = new Date().getUTCFullYear() + 50
  return year.length === 4 ? year : String(latest - ((latest - Number(year)) % 100))
}
