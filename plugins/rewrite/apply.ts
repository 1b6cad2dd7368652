import { unescape } from 'node:querystring'
import type { Matcher } from 're2js'
import { encodeLocation, localLocation } from '../../lib/http/url.js'
import { decodeForMatching, type DecodedUrl } from './percent-decoding.js'
import type { RewriteRule } from './rule.js'
import { expand } from './target.js'

/** A request's URL, in raw parts that add up to what the client asked for. */
export interface RequestUrl {
  /** `scheme://host`, if it is known and well-formed. */
  origin: string | undefined
  /** The prefixes of the proxy, the mounts and the scope that the rules stand under. */
  base: string
  path: string
  /** With its `?`, or empty. */
  search: string
}

/** Limits the matches replaced in one URL, which keeps the total time linear in its length. */
const MAX_REPLACEMENTS = 32

/** Returns a function that tries a rule on this URL, and returns the encoded target if the rule matches. */
export function ruleApplier(address: RequestUrl): (rule: RewriteRule) => string | undefined {
  const { origin, base, path, search } = address
  const subjects: Partial<Record<RewriteRule['subject'], DecodedUrl>> = {}
  return (rule) => {
    const { subject } = rule
    if (subject !== 'path' && origin === undefined) return undefined
    const raw = subject === 'path' ? path : origin + base + path + (subject === 'url' ? '' : search)
    const decoded = (subjects[subject] ??= decodeForMatching(raw))
    if (!rule.mayMatch.test(decoded.text)) return undefined
    const matcher = rule.pattern.matcher(decoded.text)
    const rawSlice: RawSlice = (start, end) =>
      raw.slice(decoded.rawIndex(start), end && decoded.rawIndex(end))
    return subject === 'path'
      ? applyToPath(rule, matcher, rawSlice, address)
      : applyToUrl(rule, matcher, rawSlice, address)
  }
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
  { target }: RewriteRule,
  matcher: Matcher,
  rawSlice: RawSlice,
  { base, search }: RequestUrl,
): string | undefined {
  if (!matcher.matches()) return undefined
  const capture = captures(matcher, rawSlice)
  if (target.origin.some((part) => typeof part === 'number' && !/^[\w.-]+$/.test(capture(part))))
    return undefined
  const origin = encodeLocation(expand(target.origin, capture))
  const path = localLocation(expand(target.path, capture))
  const rest = encodeLocation(
    mergeQuery(
      expand(target.rest, (group) => asQueryValue(capture(group))),
      search,
    ),
  )
  return origin === '' ? localLocation(base + path) + rest : origin + path + rest
}

/** As in Iris, each match is replaced and the text around it stays. */
function applyToUrl(
  rule: RewriteRule,
  matcher: Matcher,
  rawSlice: RawSlice,
  { search }: RequestUrl,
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
    url += rawSlice(copied, matcher.start()) + expand(rule.target.path, capture)
    url += expand(rule.target.rest, (group) =>
      isFromQuery(group) ? capture(group) : asQueryValue(capture(group)),
    )
    copied = matcher.end()
  }
  if (count === 0) return undefined
  url += rawSlice(copied)
  if (rule.subject === 'url') url = mergeQuery(url, search)
  const isAbsolute =
    /^[a-z][a-z\d+.-]*:\/\//i.test(url) || (url.startsWith('//') && rule.targetText.startsWith('//'))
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
