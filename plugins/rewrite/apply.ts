import { unescape } from 'node:querystring'
import type { Matcher } from 're2js'
import { encodeLocation, localLocation } from '../../lib/http/url.js'
import { decodeForMatching } from './percent-decoding.js'
import type { RewriteRule } from './rule.js'
import { expand, type Target } from './target.js'

/** A request's URL, in raw parts that add up to what the client asked for. */
export interface RequestUrl {
  /** `scheme://host`, if it is known and well-formed. It is read only if needed, as it makes Node parse the headers. */
  origin: () => string | undefined
  /** The prefixes of the proxy, the mounts and the scope that the rules stand under. */
  base: string
  path: string
  /** With its `?`, or empty. */
  search: string
}

/** Limits the matches replaced in one URL, which keeps the total time linear in its length. */
const MAX_REPLACEMENTS = 32

/** The raw text that a rule's pattern is matched against. */
export function subjectTextOf(url: RequestUrl, subject: RewriteRule['subject']): string | undefined {
  if (subject === 'path') return url.path
  const origin = url.origin()
  return origin && origin + url.base + url.path + (subject === 'url' ? '' : url.search)
}

/** The encoded target, if the rule matches. */
export function applyRule(rule: RewriteRule, url: RequestUrl): string | undefined {
  const raw = subjectTextOf(url, rule.subject)
  if (raw === undefined) return undefined
  const { text, rawIndex } = decodeForMatching(raw)
  const matcher = rule.pattern.matcher(text)
  const rawSlice: RawSlice = (start, end = text.length) => raw.slice(rawIndex(start), rawIndex(end))
  if (rule.subject === 'path') return applyToPath(rule.target, matcher, rawSlice, url)
  // A pattern that sees the query decides alone what stays of it.
  return applyToUrl(rule.target, matcher, rawSlice, rule.subject === 'url' ? url.search : '')
}

/** Returns the raw text between two indexes of the decoded text. */
type RawSlice = (start: number, end?: number) => string

function captures(matcher: Matcher, rawSlice: RawSlice): (group: number) => string {
  return (group) => (matcher.start(group) === -1 ? '' : rawSlice(matcher.start(group), matcher.end(group)))
}

/** Escapes the characters that are plain text in a path but delimiters in a query. */
function asQueryValue(text: string): string {
  return text.replace(/[&=+;#]/g, encodeURIComponent)
}

function applyToPath(
  target: Target,
  matcher: Matcher,
  rawSlice: RawSlice,
  url: RequestUrl,
): string | undefined {
  if (!matcher.matches()) return undefined
  const capture = captures(matcher, rawSlice)
  if (target.origin.some((part) => typeof part === 'number' && !/^[\w.-]+$/.test(capture(part))))
    return undefined
  const origin = expand(target.origin, capture)
  const path = localLocation(expand(target.path, capture))
  const rest = expand(target.rest, (group) => asQueryValue(capture(group)))
  const address = origin === '' ? localLocation(url.base + path) : origin + path
  return encodeLocation(address + mergeQuery(rest, url.search))
}

/** As in Iris, each match is replaced and the text around it stays. */
function applyToUrl(
  target: Target,
  matcher: Matcher,
  rawSlice: RawSlice,
  search: string,
): string | undefined {
  const capture = captures(matcher, rawSlice)
  let url = ''
  let copied = 0
  let count = 0
  for (; count < MAX_REPLACEMENTS && matcher.find(); count++) {
    // Go's ReplaceAll skips an empty match that directly follows another match.
    if (count > 0 && matcher.end() === copied) continue
    const isFromQuery = (group: number): boolean =>
      rawSlice(0, Math.max(matcher.start(group), 0)).includes('?')
    url += rawSlice(copied, matcher.start()) + expand(target.path, capture)
    url += expand(target.rest, (group) =>
      isFromQuery(group) ? capture(group) : asQueryValue(capture(group)),
    )
    copied = matcher.end()
  }
  if (count === 0) return undefined
  url += rawSlice(copied)
  url = mergeQuery(url, search)
  const isAbsolute =
    /^[a-z][a-z\d+.-]*:\/\//i.test(url) || (url.startsWith('//') && target.text.startsWith('//'))
  return isAbsolute ? encodeLocation(url) : localLocation(url)
}

/** Adds the request's query to a URL. A key that the URL has is the rule's, and the client cannot override it. */
function mergeQuery(url: string, search: string): string {
  if (search.length <= 1) return url
  const [, head, own = '', fragment] = /^([^?#]*)(?:\?([^#]*))?(.*)$/s.exec(url)!
  const keyOf = (pair: string): string => unescape(pair.split('=', 1)[0]!.replaceAll('+', ' '))
  const pairs = own.split('&').filter(Boolean)
  const taken = new Set(pairs.map(keyOf))
  const kept = search
    .slice(1)
    .split('&')
    .filter((pair) => !taken.has(keyOf(pair)))
  return `${head}?${[...pairs, ...kept].join('&')}${fragment}`
}
