import type { RE2JS } from 're2js'
import type { RouterOptions } from '../../lib/compat/router.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import packages from '../../lib/core/packages.cjs'
import { decodeCharacter, ESCAPED_CHARACTER } from './percent-decoding.js'
import type { RuleSource } from './settings.js'
import { isPathPattern, parseTarget, type Refuse, type Target } from './target.js'

export const INTERNAL = 0
const CODES = ['0', '301', '302', '303', '307', '308']

/** What a pattern is matched against. A full URL has its query only if the pattern mentions one. */
export const SUBJECTS = ['path', 'url', 'url with query'] as const

export interface RewriteRule {
  text: string
  /** Its place among all the rules of the app. */
  order: number
  code: number
  subject: (typeof SUBJECTS)[number]
  pattern: RE2JS
  target: Target
  refuse: Refuse
}

/** A rule matches every spelling that the router's options make one path. */
export function parseRule({ text, place }: RuleSource, order: number, router: RouterOptions): RewriteRule {
  const refuse: Refuse = (cause) => {
    const quoted = typeof text === 'string' ? ` '${text.trim()}'` : ''
    throw new IrisError('IRIS_REWRITE_RULE', `rewrite: ${place()}${quoted}: ${cause}.`)
  }
  if (typeof text !== 'string') return refuse("a rule is one line of text, such as '301 /old/(.*) /new/$1'")
  const fields = text.split(/\s+/).filter(Boolean)
  if (fields.length !== 3) {
    refuse(
      `a rule has three fields (code, pattern and target), not ${fields.length}. Write a space in one as %20`,
    )
  }
  const [code, written, targetText] = fields as [string, string, string]
  if (!CODES.includes(code)) refuse(`the code must be one of ${CODES.join(', ')}`)
  if (code === '0' && /^\/\/|^[^?]*:\/\/|#/.test(targetText)) {
    refuse("code 0 stays on this host, so its target has no scheme, host or '#'. Use a redirect code")
  }

  const isPathRule = isPathPattern(written)
  const mentionsQuery = /\\\?|\[\?\]|[=&]/.test(written)
  if (isPathRule && /\\\?(?![^[]*\])/.test(written)) {
    refuse("a pattern that starts with '/' never sees the query. Match the full URL: ^https?://[^/]+/...")
  }
  const source = decodePattern(written)
  let pattern = compile(source, router, refuse)
  // The first call has shown any mistake in the pattern as it was written.
  if (isPathRule && router.ignoreTrailingSlash)
    pattern = compile(`(?:${source.replace(/(?<=.)\\?\/\$?$|(?<!\\)\$$/, '')})/?`, router, refuse)
  return {
    text: fields.join(' '),
    order,
    code: Number(code),
    subject: isPathRule ? 'path' : mentionsQuery ? 'url with query' : 'url',
    pattern,
    target: parseTarget(targetText, written, pattern, refuse),
    refuse,
  }
}

/** Turns each percent escape into its character as a literal, also in a class, in `\Q…\E` or after a backslash. */
function decodePattern(written: string): string {
  // `quote` leaves a hyphen, which in a class makes a range.
  const quote = (text: string): string => packages.re2().RE2JS.quote(text).replaceAll('-', '\\-')
  return written
    .replace(/\\Q(.*?)(?:\\E|$)|\\./gs, (token, quoted?: string) =>
      quoted !== undefined ? quote(quoted) : token === '\\%' ? '%' : token,
    )
    .replace(ESCAPED_CHARACTER, (escapes) => quote(decodeCharacter(escapes)))
}

function compile(source: string, { caseSensitive }: RouterOptions, refuse: Refuse): RE2JS {
  const { RE2JS } = packages.re2()
  try {
    // Without DOTALL, `(.*)` would not match a path that holds an encoded line break.
    return RE2JS.compile(source, RE2JS.DOTALL | (caseSensitive ? 0 : RE2JS.CASE_INSENSITIVE))
  } catch (error) {
    // re2js quotes the pattern with the flags that it put in front.
    const reason = messageOf(error)
      .replace('error parsing regexp: ', '')
      .replace(/`\(\?s\)(?:\(\?i\))?/, '`')
    return refuse(`the pattern is not valid in Go's syntax: ${reason}`)
  }
}
