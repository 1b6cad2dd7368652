import type { RE2JS } from 're2js'

/** Literal text, or the number of a group. */
export type Replacement = (string | number)[]

export interface Target {
  text: string
  /** `scheme://host` or `//host`, where a path rule leads off the site. */
  origin: Replacement
  path: Replacement
  /** From the `?` or `#` on. */
  rest: Replacement
}

export type Refuse = (cause: string) => never

const REFERENCE = /(\$(?:\$|\{\w+\}|\w+))/
const ORIGIN = /^(?:[a-z][a-z\d+.-]*:)?\/\/[^/?#]*/i

export function isPathPattern(written: string): boolean {
  return /^\^?\//.test(written)
}

/** Go's syntax: `$1`, `${1}`, `$name`, `${name}` and `$$`. `written` is the text of the pattern. */
export function parseTarget(text: string, written: string, pattern: RE2JS, refuse: Refuse): Target {
  const foreign = foreignCapture(text, written, pattern)
  if (foreign !== undefined)
    refuse(
      `'${foreign}' in the target is no capture. Write $1, \${1} or $name for a group of the pattern, and percent-encode plain text`,
    )
  const origin = isPathPattern(written) ? originOf(text, refuse) : ''
  const end = text.search(/[?#]|$/)
  // `split` puts the references at the odd places.
  const parse = (part: string): Replacement =>
    part.split(REFERENCE).map((piece, index) => (index % 2 === 0 ? piece : groupOf(piece, pattern, refuse)))
  return {
    text,
    origin: parse(origin),
    path: parse(text.slice(origin.length, end)),
    rest: parse(text.slice(end)),
  }
}

/** The scheme and host of a target. A capture may fill in only a subdomain, so a client cannot choose the site. */
function originOf(text: string, refuse: Refuse): string {
  const written = ORIGIN.exec(text)?.[0]
  if (written === undefined) {
    if (!/^[/$]/.test(text) || /^[^/?#]*:\/\//.test(text)) {
      refuse("the target must start with '/', or with a scheme and host such as https://example.com")
    }
    return ''
  }
  // In `https://example.com$1` the capture starts the path.
  const origin = written.replace(/(?:\$(?:\{\w+\}|\w+))+$/, '')
  const fixed = origin.split(REFERENCE).at(-1)!
  const validHost = origin === fixed ? /\/\/.*[\p{L}\p{N}\]]$/u : /\.[\w-]+\.[\w-]+(?::\d+)?$/
  if (!validHost.test(fixed)) {
    refuse(
      "the target's domain must be written out, or a client could choose it. Only a subdomain may be captured",
    )
  }
  return origin
}

function groupOf(reference: string, pattern: RE2JS, refuse: Refuse): string | number {
  if (reference === '$$') return '$'
  const name = reference.replace(/[${}]/g, '')
  const named = pattern.namedGroups()
  const group = /^\d+$/.test(name) ? Number(name) : Object.hasOwn(named, name) ? named[name]! : Infinity
  if (group <= pattern.groupCount()) return group
  return refuse(
    `the pattern has no group for ${reference}. Write \${1}x for text after a group, and $$ for a '$'`,
  )
}

export function expand(template: Replacement, capture: (group: number) => string): string {
  return template.map((part) => (typeof part === 'string' ? part : capture(part))).join('')
}

/** Spellings that no URL holds: those of sed, Python, Ruby, JavaScript, IIS, Caddy and Spring, a brace left open, and other servers' variables. */
const CERTAIN = [
  /\\+\d+/,
  /\\+[gk]?[<{]\w+[>}]/,
  /\$\\?[<({]\w+[>)}]?/,
  /\{(?:R:|re\.|http\.regexp\.)(?:\w+\.)?\w+\}/i,
  /\$&(?![\w-]+=)/,
  /%\{[\w:-]+\}|\{(?:C:\d|HTTP_\w+|REQUEST_URI|QUERY_STRING|uri)\}/,
]
/** Spellings that are plain text unless the pattern has the group: Apache's `%1`, and a router's `{id}` and `:id`. */
const POSSIBLE = [/%(\d)(?![\da-f])/gi, /\{+(\w+)\}+/g, /(?<=[/=]):(\w+)/g]
/** Plain text unless the pattern ends in a repetition. */
const REST = /(?<=\/)(?::splat\b|\*+$)/

/** The part of a target that spells a capture as another program does, and so would be sent as text. */
function foreignCapture(target: string, written: string, pattern: RE2JS): string | undefined {
  const text = target.replace(/\$(?:\$|\{\w+\})/g, '_')
  const namesGroup = ([found, group = '']: RegExpExecArray): boolean =>
    /^\d+$/.test(group)
      ? Number(group) <= pattern.groupCount()
      : Object.hasOwn(pattern.namedGroups(), group) || written.includes(`/${found}`)
  const certain = /[*+]\)?\$?$/.test(written) ? [...CERTAIN, REST] : CERTAIN
  const match =
    certain.map((spelling) => spelling.exec(text)).find(Boolean) ??
    POSSIBLE.flatMap((spelling) => [...text.matchAll(spelling)]).find(namesGroup)
  return match?.[0]
}
