import type { RE2JS } from 're2js'

/** Literal text, or the number of a group. */
export type Replacement = (string | number)[]

export interface Target {
  /** `scheme://host` or `//host`, where a path rule leads off the site. */
  origin: Replacement
  path: Replacement
  /** From the `?` or `#` on. */
  rest: Replacement
}

export type Refuse = (cause: string) => never

const REFERENCE = /\$(?:\$|\{\w+\}|\w+)/g
const ORIGIN = /^(?:[a-z][a-z\d+.-]*:)?\/\/[^/?#]*/i

/** Go's syntax: `$1`, `${1}`, `$name`, `${name}` and `$$`. */
export function parseTarget(text: string, pattern: RE2JS, isPathRule: boolean, refuse: Refuse): Target {
  const origin = isPathRule ? originOf(text, refuse) : ''
  const end = text.search(/[?#]|$/)
  const parse = (part: string): Replacement => {
    const references = part.match(REFERENCE) ?? []
    return part.split(REFERENCE).flatMap((literal, index) => {
      const reference = references[index]
      return reference === undefined ? [literal] : [literal, groupOf(reference, pattern, refuse)]
    })
  }
  return { origin: parse(origin), path: parse(text.slice(origin.length, end)), rest: parse(text.slice(end)) }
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
