import type { FastifyInstance, FastifyRequest } from 'fastify'
import { isDeepStrictEqual } from 'node:util'
import { routerOptionsOf } from '../../lib/compat/router.js'
import { routeAt, type Match } from '../../lib/contracts/route-table.js'
import { decoded, pathReader } from '../../lib/http/url.js'
import { encodeName } from './source.js'

/** Decodes the escapes of the characters that the pattern accepts. */
function decodeOnly(path: string, pattern: RegExp): string {
  return path.replace(/%([2-7][\da-f])/gi, (escape, hex: string) => {
    const character = String.fromCharCode(parseInt(hex, 16))
    return pattern.test(character) ? character : escape
  })
}

/** The path without escapes for letters and digits, which would slip past a hook that reads `request.url`. */
export function decodeUnreserved(path: string): string {
  return decodeOnly(path, /[\w.~-]/)
}

/** The raw path at which the root is served, with a final slash, given the name that the request asks for. */
export function rootPath(request: FastifyRequest, name: string): string {
  const path = pathReader(request.server)(request.url)
  if (name === '') return path.replace(/\/?$/, '/')
  return `${path.split('/').slice(0, -name.split('/').length).join('/')}/`
}

/** Decodes the reserved characters that a route may hold as they are. The router does not decode them to match. */
export function routerSpelling(app: FastifyInstance, path: string): string {
  return decodeOnly(path, routerOptionsOf(app).useSemicolonDelimiter ? /[$&+,:=@]/ : /[$&+,:;=@]/)
}

/**
 * Whether a GET for `target`, plainly spelled, would come to the route that has this request for
 * `name`. If another route would take it, the file is not served, since that route may have a guard.
 */
export function routesToUs(
  request: FastifyRequest,
  name: string,
  target: string,
  root = rootPath(request, name),
): boolean {
  const { server, method, url } = request
  const address = root + encodeName(target)
  const theirs = routeAt(request, 'GET', routerSpelling(server, address))
  if (theirs === undefined) return true
  const ours = routeAt(request, method, url)
  // The route is for the root alone, and its files come by a wildcard.
  if (name === '' && ours?.params['*'] === undefined)
    return '*' in theirs.params && isSameRoute(theirs, routeAt(request, 'GET', `${root}-`))
  const rest = theirs.params['*']
  return isSameRoute(theirs, ours) && (rest === undefined || rest === target || `${rest}/` === target)
}

/** A HEAD route counts as its GET route. Those that the table lacks differ only by the names of their parameters. */
function isSameRoute(a: Match, b: Match | undefined): boolean {
  const identityOf = ({ params, route }: Match): unknown[] => [
    Object.keys(params),
    route?.options.url,
    route?.options.constraints,
  ]
  return (
    b !== undefined &&
    ((a.route !== undefined && a.route === b.route) || isDeepStrictEqual(identityOf(a), identityOf(b)))
  )
}

/**
 * Whether another route would take `target`, were a segment of its URL not over `maxParamLength`. The
 * router skips that route and falls to ours, so the look-up is repeated with the long segments cut.
 */
export function isTooLongForItsRoute(request: FastifyRequest, name: string, target: string): boolean {
  const limit = routerOptionsOf(request.server).maxParamLength
  if (request.url.length + target.length <= limit) return false
  const root = rootPath(request, name)
  const parts = [...root.split('/').map((part) => decoded(part) ?? part), ...target.split('/')]
  if (parts.every((part) => part.length <= limit)) return false

  // A route may test how a segment starts and ends, or split it at punctuation, as `:from-:to` does.
  const half = Math.floor(limit / 2)
  const keepEnds = (part: string): string =>
    part.length <= limit ? part : Buffer.from(part.slice(0, half) + part.slice(half - limit)).toString()
  const keepPunctuation = (part: string): string =>
    part.length <= limit ? part : keepEnds(part.replace(/([\p{L}\d]{8})[\p{L}\d]+/gu, '$1'))
  return [keepEnds, keepPunctuation].some((cut) => {
    const shortRoot = root.replace(/[^/]+/g, (part) => {
      const text = decoded(part) ?? part
      return text.length <= limit ? part : encodeURIComponent(cut(text))
    })
    return !routesToUs(request, name, target.split('/').map(cut).join('/'), shortRoot)
  })
}
