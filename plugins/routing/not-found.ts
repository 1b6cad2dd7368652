import type { FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify'
import { posix } from 'node:path'
import { basePath } from '../../lib/contracts/forwarding.js'
import type { NotFoundHandler } from '../../lib/contracts/problems.js'
import { lookUp, paramsAt, routeTableOf } from '../../lib/contracts/route-table.js'
import { ALL_METHODS, kOrigin, kRecord, type RouteConfig } from '../../lib/contracts/routes.js'
import { once, toList } from '../../lib/core/helpers.js'
import { BareStatus } from '../../lib/core/http-error.js'
import { decoded, localLocation, pathReader, splitUrl } from '../../lib/http/url.js'
import { PathIndex } from '../../lib/paths/path-index.js'
import { isParameter, NATIVE_PARAMETER, type Segment } from '../../lib/paths/template.js'
import type { Settings } from './options.js'

/** Requests that the router matched to a controller's route only by leaving a parameter empty. */
const hasEmptyParameter = new WeakSet<FastifyRequest>()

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
    for (const name of names) {
      if (params[name] !== '') continue
      if (name === optional) {
        delete params[name]
      } else {
        hasEmptyParameter.add(request)
        return reply.callNotFound()
      }
    }
    done()
  }
  return [hook]
}

/** Path correction, 405 and automatic OPTIONS. All of it costs only requests that match no route. */
export function notFoundHandler(
  app: FastifyInstance,
  settings: Settings,
  hasEarlierRoutes: boolean,
): NotFoundHandler {
  const indexed = once(() => indexRoutes(app, hasEarlierRoutes))
  const readPath = pathReader(app)
  return (request, reply) => {
    const { method } = request
    const [path, search] = splitUrl(request.url)
    if (!path.startsWith('/')) return false
    const { index, isComplete, methods } = indexed()
    const paths = settings.cleanPath ? [path, posix.normalize(path)] : [path]
    const near = index.find(readPath(path))
    if (paths.length > 1) near.push(...index.find(readPath(paths[1]!)))
    if (isComplete && near.length === 0) return false
    const possible = new Set(isComplete ? [] : methods)
    for (const route of near) for (const each of route.methods) possible.add(each)

    if (possible.has(method)) {
      // The route exists, so it has called `reply.callNotFound()` itself.
      if (!hasEmptyParameter.has(request) && paramsFor(request, method, path) !== undefined) return false
      const corrected = method === 'CONNECT' ? undefined : correct(request, paths, near, settings)
      if (corrected !== undefined) {
        const status = method === 'GET' || method === 'HEAD' ? 301 : 308
        reply.redirect(localLocation(basePath(request) + corrected + search), status)
        return true
      }
    }

    const isAutoOptions = method === 'OPTIONS' && settings.autoOptions
    if (!isAutoOptions && !settings.methodNotAllowed) return false
    const allowed = methods.filter(
      (other) => other !== method && possible.has(other) && hasRoute(request, other, path),
    )
    if (allowed.length === 0) return false
    const listsOptions = settings.autoOptions || allowed.includes('OPTIONS')
    const allow = [
      ...allowed.filter((other) => other !== 'OPTIONS'),
      ...(listsOptions ? ['OPTIONS'] : []),
    ].join(', ')
    if (!isAutoOptions) return new BareStatus(405, undefined, { headers: { allow } })
    reply.code(204).header('allow', allow).send()
    return true
  }
}

/** A route that a missing path is near. */
interface NearRoute {
  methods: readonly string[]
  segments: readonly Segment[]
}

/** `isComplete` says that every route is in the index, so that the router need not be asked about any other. */
function indexRoutes(
  app: FastifyInstance,
  hasEarlierRoutes: boolean,
): { index: PathIndex<NearRoute>; isComplete: boolean; methods: string[] } {
  const entries: [string, NearRoute][] = []
  let isComplete = !hasEarlierRoutes
  for (const { url, method, config } of routeTableOf(app).routes.keys()) {
    const segments = (config as RouteConfig | undefined)?.[kRecord]?.segments
    if (segments === undefined) isComplete = false
    else if (!/^\/?\*$/.test(url)) entries.push([url, { methods: toList<string>(method), segments }])
  }
  const methods = [...new Set<string>([...ALL_METHODS, ...app.supportedMethods])]
  return { index: new PathIndex(app, entries), isComplete, methods }
}

/** The parameters of the route for a path. A catch-all such as a file server's `/*` does not count as a route. */
export function paramsFor(
  request: FastifyRequest,
  method: string,
  path: string,
): Record<string, unknown> | undefined {
  const params = paramsAt(request, method, path)
  const rest = params?.['*']
  if (typeof rest !== 'string') return params
  const whole = pathReader(request.server)(path)
  return [rest, `/${rest}`].includes(decoded(whole) ?? whole) ? undefined : params
}

/**
 * Whether a route takes the path with no empty parameter. The exception is reading from a plain route
 * such as `/static/*`, for which `/static/` is the index of a folder.
 */
function hasRoute(request: FastifyRequest, method: string, path: string): boolean {
  const params = paramsFor(request, method, path)
  if (params === undefined) return false
  const { '*': rest, ...named } = params
  if (Object.values(named).includes('')) return false
  if (rest !== '') return true
  const config: RouteConfig | undefined = lookUp(request, method, path).routes.at(-1)?.options.config
  return (method === 'GET' || method === 'HEAD') && config?.[kOrigin] === undefined
}

/** `paths` has the request's own first. */
function correct(
  request: FastifyRequest,
  paths: readonly string[],
  near: readonly NearRoute[],
  { trailingSlash, fixCase }: Settings,
): string | undefined {
  const candidates = paths.flatMap((each) => (trailingSlash ? [each, toggleSlash(each)] : each))
  if (fixCase)
    candidates.push(...candidates.flatMap((each) => near.map(({ segments }) => spelledAs(segments, each))))
  // A Location cannot start with two slashes, so a route that does cannot be redirected to.
  return candidates.find(
    (each) => each !== paths[0] && /^\/(?!\/)/.test(each) && hasRoute(request, request.method, each),
  )
}

function toggleSlash(path: string): string {
  return path.endsWith('/') ? path.slice(0, -1) : `${path}/`
}

/** The path, in the letter case of the segments that it differs from only by that. */
export function spelledAs(segments: readonly Segment[], path: string): string {
  const parts = path.split('/').map((part, index) => {
    const segment = segments[index]
    return typeof segment === 'string' && segment.toLowerCase() === decoded(part)?.toLowerCase()
      ? encodeURI(segment)
      : part
  })
  return parts.join('/')
}
