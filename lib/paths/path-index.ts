import type { FastifyInstance } from 'fastify'
import { RouteWalker } from '../compat/router.js'
import { decoded } from '../http/url.js'
import { fixedTextOf, parseTemplate, type Segment } from './template.js'

const LENIENT = {
  ignoreTrailingSlash: true,
  ignoreDuplicateSlashes: true,
  maxParamLength: Infinity,
}

/** The escapes of `A` to `Z`, and of all that is not ASCII. */
const ESCAPED_LETTERS = /(?:%(?:4[1-9a-f]|5[\da]|[89a-f][\da-f]))+/gi

/** Finds the paths that a URL is near: it has their fixed text in any letter case, whatever their parameters take. */
export class PathIndex<Value> {
  readonly #router: RouteWalker<Value[]>

  constructor(app: FastifyInstance, entries: Iterable<readonly [path: string, value: Value]>) {
    const byPattern = new Map<string, Value[]>()
    for (const [path, value] of entries) {
      for (const pattern of patternsOf(path))
        byPattern.set(pattern, [...(byPattern.get(pattern) ?? []), value])
    }
    this.#router = new RouteWalker(app, LENIENT)
    for (const [pattern, values] of byPattern) this.#router.add(pattern, values)
  }

  find(url: string): Value[] {
    const values: Value[] = []
    for (const { value } of this.#router.find(inLowerCase(url))) values.push(...value)
    return values
  }
}

/** The router's own `caseSensitive: false` minds the case of text after a parameter, and loses its place after `İ`. */
function inLowerCase(url: string): string {
  const text = url.includes('%')
    ? url.replace(ESCAPED_LETTERS, (escapes) => decoded(escapes) ?? escapes)
    : url
  return text.toLowerCase()
}

/** The path in the router's syntax, with no test on its parameters. A last `*` or `:name?` may also be absent. */
function patternsOf(path: string): string[] {
  const parts = parseTemplate(path).filter(Boolean).map(patternOf)
  const forms = /(?:^|\/)\*$|\?\/?$/.test(path) ? [parts, parts.slice(0, -1)] : [parts]
  return forms.map((form) => `/${form.join('/')}`.toLowerCase())
}

function patternOf(segment: Segment): string {
  const [start, end] = fixedTextOf(segment).map((text) => text?.replaceAll(':', '::'))
  if (end === undefined) return start!
  if (typeof segment === 'string' && segment.endsWith('*')) return `${start}*`
  return end === '' ? `${start}:text` : `${start}:text([^]*)${end}`
}
