import type { FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify'
import { posix } from 'node:path'
import { basePath } from '../../lib/contracts/forwarding.js'
import type { NotFoundHandler } from '../../lib/contracts/problems.js'
import { routeAt, routeTableOf } from '../../lib/contracts/route-table.js'
import { ALL_METHODS, kOrigin, type RouteConfig } from '../../lib/contracts/routes.js'
import { once, toList } from '../../lib/core/helpers.js'
import { BareStatus } from '../../lib/core/http-error.js'
import { decoded, localLocation, movedStatus, pathReader, splitUrl } from '../../lib/http/url.js'
import { PathIndex } from '../../lib/paths/path-index.js'
import { fixedTextsOf, isParameter, nativeNames, type Segment } from '../../lib/paths/template.js'
import type { Settings } from './options.js'

/**
 * The router lets `:name` and `*` match empty text, which a template never does. This gives the hook, if
 * the path needs one, that treats such a request as not found. An empty `:name?` counts as absent.
 */
export function refuseEmptyParameters(segments: readonly Segment[]): onRequestHookHandler[] {
  const names = segments.flatMap(nativeNames)
  // Like `/{rest:path}`, the route `/*` answers `/`.
  if (names.length === 0 || (segments.length <= 2 && segments.at(-1) === '*')) return []
  const optional = segments.some((each) => !isParameter(each) && each.endsWith('?'))
    ? names.at(-1)
    : undefined
  const hook: onRequestHookHandler = (request, reply, done) => {
    const params = request.params as Record<string, unknown>
    if (optional !== undefined && params[optional] === '') delete params[optional]
    if (names.some((name) => params[name] === '')) reply.callNotFound()
    else done()
  }
  return [hook]
}

/** A route that a missing path is near. */
interface NearRoute {
  url: string
  methods: string[]
}

/** The URL of a route that takes every path, as a file server's does. */
const CATCH_ALL = /^\/?\*$/

/** `posix.normalize` changes no other path, and takes longer than the look-up. */
const MAY_BE_UNCLEAN = /\/[./]/

/** Path correction, 405 and automatic OPTIONS. All of it costs only requests that match no route. */
export function notFoundHandler(app: FastifyInstance, settings: Settings): NotFoundHandler {
  const table = routeTableOf(app)
  const readPath = pathReader(app)
  const allMethods = once(() => [...new Set([...ALL_METHODS, ...app.supportedMethods])])
  // Most missing paths are near no route, which one look-up here shows for all methods and corrections.
  const index = once(() => {
    const routes = table.routes.map(({ options }) => options).filter(({ url }) => !CATCH_ALL.test(url))
    return new PathIndex<NearRoute>(routes.map(({ url, method }) => [url, { url, methods: toList(method) }]))
  })

  return (request, reply) => {
    const { method } = request
    const [path, search] = splitUrl(request.url)
    if (!path.startsWith('/')) return false
    const cleaned = settings.cleanPath && MAY_BE_UNCLEAN.test(path) ? posix.normalize(path) : path
    const near = index().find(readPath(path))
    if (cleaned !== path) near.push(...index().find(readPath(cleaned)))
    if (near.length === 0 && table.hasAllRoutes) return false
    const possible = new Set(table.hasAllRoutes ? [] : allMethods())
    for (const route of near) for (const each of route.methods) possible.add(each)

    if (possible.has(method)) {
      // A route that exists has called `reply.callNotFound()` itself.
      if (hasRoute(request, method, path)) return false
      const corrected = correctionsOf(path, cleaned, near, settings).find((each) =>
        hasRoute(request, method, each),
      )
      if (corrected !== undefined && method !== 'CONNECT') {
        reply.redirect(localLocation(basePath(request) + corrected + search), movedStatus(method))
        return true
      }
    }

    const isAutoOptions = method === 'OPTIONS' && settings.autoOptions
    if (!isAutoOptions && !settings.methodNotAllowed) return false
    const allowed = allMethods().filter(
      (other) => other !== method && possible.has(other) && hasRoute(request, other, path),
    )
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

/**
 * Whether a route other than a catch-all takes the path with no empty parameter. The exception is reading
 * from a plain route such as `/static/*`, for which `/static/` is the index of a folder.
 */
export function hasRoute(request: FastifyRequest, method: string, path: string): boolean {
  const match = routeAt(request, method, path)
  if (match === undefined) return false
  const { route, params } = match
  if ('*' in params && CATCH_ALL.test(route?.options.url ?? '*')) return false
  const config: RouteConfig | undefined = route?.options.config
  const mayBeIndex = (method === 'GET' || method === 'HEAD') && config?.[kOrigin] === undefined
  for (const name in params) if (params[name] === '' && !(name === '*' && mayBeIndex)) return false
  return true
}

/** The paths that the client may have meant, the closest first. */
function correctionsOf(
  path: string,
  cleaned: string,
  near: readonly NearRoute[],
  settings: Settings,
): string[] {
  const paths: string[] = []
  for (const each of cleaned === path ? [path] : [path, cleaned]) {
    paths.push(each)
    if (settings.trailingSlash) paths.push(each.endsWith('/') ? each.slice(0, -1) : `${each}/`)
  }
  if (settings.fixCase) paths.push(...paths.flatMap((each) => near.map(({ url }) => spelledAs(url, each))))
  // A Location cannot start with two slashes, so a route that does cannot be redirected to.
  return paths.filter((each) => each !== path && /^\/(?!\/)/.test(each))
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
