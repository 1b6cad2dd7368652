import type { FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify'
import { posix } from 'node:path'
import { basePath } from '../../lib/contracts/forwarding.js'
import type { NotFoundHandler } from '../../lib/contracts/problems.js'
import { routeAt, routeTableOf, type Match } from '../../lib/contracts/route-table.js'
import { kOrigin, type RouteConfig } from '../../lib/contracts/routes.js'
import { once } from '../../lib/core/helpers.js'
import { BareStatus } from '../../lib/core/http-error.js'
import { decoded, localLocation, movedStatus, pathReader, splitUrl } from '../../lib/http/url.js'
import { PathIndex } from '../../lib/paths/path-index.js'
import { fixedTextsOf, isParameter, NATIVE_PARAMETER, type Segment } from '../../lib/paths/template.js'
import type { Settings } from './options.js'

/**
 * The router lets `:name` and `*` match empty text, which a template never does. This gives the hook, if
 * the path needs one, that treats such a request as not found. An empty `:name?` counts as absent.
 */
export function refuseEmptyParameters(segments: readonly Segment[]): onRequestHookHandler[] {
  const native = segments.flatMap((segment) =>
    isParameter(segment) ? [] : [...segment.matchAll(NATIVE_PARAMETER)],
  )
  const names = native.filter(([text]) => text !== '::').map(([, name = '*']) => name)
  const optional = native.find((match) => match[3] !== undefined)?.[1]
  // Like `/{rest:path}`, the route `/*` answers `/`.
  if (names.length === 0 || (segments.length <= 2 && segments.at(-1) === '*')) return []
  const hook: onRequestHookHandler = (request, reply, done) => {
    const params = request.params as Record<string, unknown>
    if (optional !== undefined && params[optional] === '') delete params[optional]
    if (names.some((name) => params[name] === '')) reply.callNotFound()
    else done()
  }
  return [hook]
}

/** Path correction, 405 and automatic OPTIONS. All of it costs only requests that match no route. */
export function notFoundHandler(app: FastifyInstance, settings: Settings): NotFoundHandler {
  const table = routeTableOf(app)
  const spellings = once(() => new PathIndex(table.routes.map(({ options: { url } }) => [url, url])))

  /** The paths that the client may have meant, the closest first. */
  function correctionsOf(path: string): string[] {
    let paths = settings.cleanPath ? [path, posix.normalize(path)] : [path]
    if (settings.trailingSlash) paths = paths.flatMap((each) => [each, toggleSlash(each)])
    if (!settings.fixCase) return paths
    const respelled = paths.flatMap((each) => {
      const near = spellings().find(pathReader(app)(each))
      return near.map((url) => spelledAs(url, each))
    })
    return [...paths, ...respelled]
  }

  return (request, reply) => {
    const { method } = request
    const [path, search] = splitUrl(request.url)
    // A route that exists has called `reply.callNotFound()` itself.
    if (!path.startsWith('/') || hasRoute(request, method, path)) return false

    // A Location cannot start with two slashes, so a route that does cannot be redirected to.
    const corrected = (method === 'CONNECT' ? [] : correctionsOf(path)).find(
      (each) => each !== path && /^\/(?!\/)/.test(each) && hasRoute(request, method, each),
    )
    if (corrected !== undefined) {
      reply.redirect(localLocation(basePath(request) + corrected + search), movedStatus(method))
      return true
    }

    const isAutoOptions = method === 'OPTIONS' && settings.autoOptions
    if (!isAutoOptions && !settings.methodNotAllowed) return false
    const allowed = table.methods().filter((other) => other !== method && hasRoute(request, other, path))
    if (allowed.length === 0) return false
    const listed = settings.autoOptions
      ? [...allowed.filter((each) => each !== 'OPTIONS'), 'OPTIONS']
      : allowed
    const allow = listed.join(', ')
    if (!isAutoOptions) return new BareStatus(405, undefined, { headers: { allow } })
    reply.code(204).header('allow', allow).send()
    return true
  }
}

/** Whether the match is of a route that takes every path, such as a file server's `/*`. */
export function isCatchAll({ route, params }: Match): boolean {
  return '*' in params && /^\/?\*$/.test(route?.options.url ?? '*')
}

/**
 * Whether a route other than a catch-all takes the path with no empty parameter. The exception is reading
 * from a plain route such as `/static/*`, for which `/static/` is the index of a folder.
 */
function hasRoute(request: FastifyRequest, method: string, path: string): boolean {
  const match = routeAt(request, method, path)
  if (match === undefined || isCatchAll(match)) return false
  const config: RouteConfig | undefined = match.route?.options.config
  const mayBeIndex = (method === 'GET' || method === 'HEAD') && config?.[kOrigin] === undefined
  for (const name in match.params)
    if (match.params[name] === '' && !(name === '*' && mayBeIndex)) return false
  return true
}

function toggleSlash(path: string): string {
  return path.endsWith('/') ? path.slice(0, -1) : `${path}/`
}

/** The path, with the letter case of `model` in each segment that differs from it only by that. */
export function spelledAs(model: string, path: string): string {
  const texts = fixedTextsOf(model)
  const parts = path.split('/').map((part, index) => {
    const [text, end] = texts[index] ?? []
    return text && end === undefined && text.toLowerCase() === decoded(part)?.toLowerCase()
      ? encodeURI(text)
      : part
  })
  return parts.join('/')
}
