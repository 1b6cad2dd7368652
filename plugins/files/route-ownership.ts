// Keeps a file from being served where its URL belongs to another route, which may have a guard.
import type { FastifyRequest } from 'fastify'
import { isDeepStrictEqual } from 'node:util'
import { routerOptionsOf } from '../../lib/compat/router.js'
import { routeAt, type Match } from '../../lib/contracts/route-table.js'
import { decoded, pathReader } from '../../lib/http/url.js'
import { isGuarded, type Reach } from './guarded-paths.js'
import { encodeName } from './source.js'

/** A request, and the name under the root that its URL asks for. */
export interface Asked {
  request: FastifyRequest
  name: string
}

/** Whether the URL of `target`, a name under the root, belongs to another route or group than this request's. */
export function belongsElsewhere(asked: Asked, target: string, reach: Reach = 'any host'): boolean {
  const { request, name } = asked
  // Only a GET with no escapes proves that the router gives its name to us.
  const isProven = request.method === 'GET' && !request.url.includes('%')
  return (
    (!isProven && !routesToUs(asked, name)) ||
    (target !== name && !routesToUs(asked, target)) ||
    missesItsRoute(asked, target, reach)
  )
}

/** Whether the URL of `target` is meant for a route or guarded group that the router passes over. */
export function missesItsRoute(asked: Asked, target: string, reach: Reach = 'any host'): boolean {
  return (
    isTooLongForItsRoute(asked, target) ||
    isGuarded(asked.request, () => rootPath(asked) + encodeName(target), reach)
  )
}

/** Decodes the escapes of the characters that the pattern accepts. */
export function decodeOnly(path: string, pattern: RegExp): string {
  return path.replace(/%([2-7][\da-f])/gi, (escape, hex: string) => {
    const character = String.fromCharCode(parseInt(hex, 16))
    return pattern.test(character) ? character : escape
  })
}

/** The raw path at which the root is served, with a final slash. */
export function rootPath({ request, name }: Asked): string {
  const path = pathReader(request.server)(request.url)
  if (name === '') return path.replace(/\/?$/, '/')
  return `${path.split('/').slice(0, -name.split('/').length).join('/')}/`
}

/** Whether a GET for `target`, plainly spelled, would come to the route that has this request. */
function routesToUs(asked: Asked, target: string, root = rootPath(asked)): boolean {
  const { request, name } = asked
  // A route may hold these reserved characters as they are, and the router does not decode them to match.
  const reserved = routerOptionsOf(request.server).useSemicolonDelimiter ? /[$&+,:=@]/ : /[$&+,:;=@]/
  const theirs = routeAt(request, 'GET', decodeOnly(root + encodeName(target), reserved))
  if (theirs === undefined) return true
  const ours = routeAt(request, request.method, request.url)
  const rest = theirs.params['*']
  // The route is for the root alone, and its files come by a wildcard.
  if (name === '' && ours?.params['*'] === undefined && (target !== '' || rest !== undefined))
    return rest !== undefined && isSameRoute(theirs, routeAt(request, 'GET', `${root}-`))
  return isSameRoute(theirs, ours) && (rest === undefined || rest === target || `${rest}/` === target)
}

/** A HEAD route counts as its GET route. Those that the table lacks differ only by the names of their parameters. */
function isSameRoute(a: Match, b: Match | undefined): boolean {
  if (b === undefined) return false
  if (a.route !== undefined && a.route === b.route) return true
  const identityOf = ({ params, route }: Match): unknown[] => [
    Object.keys(params),
    route?.options.url,
    route?.options.constraints,
  ]
  return isDeepStrictEqual(identityOf(a), identityOf(b))
}

/**
 * Whether another route would take `target`, were a segment of its URL not over `maxParamLength`. The
 * router skips that route and falls to ours, so the look-up is repeated with the long segments cut.
 */
function isTooLongForItsRoute(asked: Asked, target: string): boolean {
  const limit = routerOptionsOf(asked.request.server).maxParamLength
  if (asked.request.url.length + target.length <= limit) return false
  const root = rootPath(asked)
    .split('/')
    .map((part) => decoded(part) ?? part)
  const parts = target.split('/')
  if ([...root, ...parts].every((part) => part.length <= limit)) return false

  // A route may test how a segment starts and ends, or split it at punctuation, as `:from-:to` does.
  const half = Math.floor(limit / 2)
  const keepEnds = (part: string): string =>
    part.length <= limit ? part : Buffer.from(part.slice(0, half) + part.slice(half - limit)).toString()
  const keepPunctuation = (part: string): string =>
    part.length <= limit ? part : keepEnds(part.replace(/([\p{L}\d]{8})[\p{L}\d]+/gu, '$1'))
  return [keepEnds, keepPunctuation].some(
    (cut) => !routesToUs(asked, parts.map(cut).join('/'), root.map(cut).map(encodeURIComponent).join('/')),
  )
}
