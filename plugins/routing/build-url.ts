import { IrisError } from '../../lib/core/errors.js'
import {
  conditionOf,
  isParameter,
  NATIVE_PARAMETER,
  parameterNames,
  parseTemplate,
  takesRest,
  type QueryValue,
  type UrlParams,
  type UrlQuery,
} from '../../lib/paths/template.js'
import type { MacroTable } from './macros.js'

type Fail = (problem: string) => never

/** A parameter in Fastify's own syntax, or the fixed text up to the next one. */
const NATIVE_TOKEN = new RegExp(`${NATIVE_PARAMETER.source}|[^:*]+`, 'g')

/** The reverse of routing: fills a template, and refuses a value that would not come back the same. */
export function pathBuilder(
  path: string,
  macros: MacroTable,
  maxLength: number,
): (params: UrlParams) => string {
  const fail: Fail = (problem) => {
    throw new IrisError('IRIS_URL_PARAM', `Cannot build a URL for '${path}': ${problem}.`)
  }
  const encode = (name: string, text: string, isRest: boolean): string => {
    // A client removes dot segments, encoded or not, before it sends the request.
    const parts = isRest ? text.split('/') : [text]
    if (parts.some((part) => part === '.' || part === '..')) fail(`'${name}' holds a dot segment`)
    if (!isRest && text.length > maxLength) fail(`'${name}' is longer than ${maxLength} characters`)
    if (/\p{Surrogate}/u.test(text)) fail(`'${name}' is not valid Unicode`)
    return parts.map(encodeURIComponent).join('/').replace(/^\//, '%2F')
  }

  const segments = parseTemplate(path)
  const names = parameterNames(segments)
  const fillers = segments.map((segment): ((params: UrlParams) => string | undefined) => {
    if (!isParameter(segment)) return (params) => fillNative(segment, params, encode, fail)
    const { name, type } = segment
    const { convert, format } = macros.compile(segment, path)
    const mayBeEmpty = type === 'path' && segments.length === 2
    return (params) => {
      const value = params[name] ?? fail(`'${name}' is missing`)
      const text = format(value)
      const isLost = format === String && !hasText(value)
      if ((text === '' && !mayBeEmpty) || isLost || convert(text) === undefined) {
        fail(`the value of '${name}' does not fit '${conditionOf(segment)}'`)
      }
      return encode(name, text, takesRest(segment))
    }
  })

  return (params) => {
    const unknown = Object.keys(params).find((name) => !names.includes(name))
    if (unknown !== undefined) fail(`it has no parameter '${unknown}'. The query is the third argument`)
    return fillers.flatMap((fill) => fill(params) ?? []).join('/') || '/'
  }
}

/** Whether `String(value)` keeps the value: true for a primitive, and for an object with a `toString` of its own, such as an id. */
function hasText(value: unknown): boolean {
  if (typeof value !== 'object') return typeof value !== 'function' && typeof value !== 'symbol'
  return !Array.isArray(value) && !(value instanceof Date) && value?.toString !== Object.prototype.toString
}

/** Fills a segment in Fastify's own syntax. Returns `undefined` for an optional parameter that is not given. */
function fillNative(
  segment: string,
  params: UrlParams,
  encode: (name: string, text: string, isRest: boolean) => string,
  fail: Fail,
): string | undefined {
  let isAbsent = false
  const filled = segment.replace(
    NATIVE_TOKEN,
    (token, name?: string, pattern?: string, optional?: string) => {
      if (name === undefined && token !== '*') return token === '::' ? ':' : encodeURI(token)
      const key = name ?? '*'
      const value = params[key] as QueryValue
      isAbsent = value === undefined && optional !== undefined
      if (isAbsent) return ''
      const text = String(value ?? fail(`'${key}' is missing`))
      const fits =
        pattern === undefined ? text !== '' || key === '*' : new RegExp(`^(?:${pattern})$`).test(text)
      if (!fits || typeof value === 'object') fail(`the value of '${key}' does not fit '${token}'`)
      return encode(key, text, key === '*')
    },
  )
  return isAbsent ? undefined : filled
}

/** The query string with its `?`, or `''`. A list repeats its key; `null` and `undefined` are left out. */
export function buildQuery(query: UrlQuery): string {
  const search = new URLSearchParams()
  for (const [key, values] of Object.entries(query)) {
    for (const value of [values].flat()) {
      if (value === undefined || value === null) continue
      if (typeof value === 'object' && !(value instanceof Date)) {
        throw new IrisError(
          'IRIS_URL_PARAM',
          `Query value '${key}' is an object. Give flat keys, such as '${key}.a'.`,
        )
      }
      search.append(key, value instanceof Date ? value.toISOString() : String(value))
    }
  }
  return search.size === 0 ? '' : `?${search.toString()}`
}
