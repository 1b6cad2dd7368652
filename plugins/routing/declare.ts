import type { FastifyInstance, RouteOptions } from 'fastify'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { guardHooksOf } from '../../lib/compat/guarded-scope.js'
import { isGeneratedHead } from '../../lib/compat/head-route.js'
import { responseOnSocket } from '../../lib/compat/raw-request.js'
import { translateUrl } from '../../lib/compat/router.js'
import { perApp } from '../../lib/compat/scopes.js'
import { groupOf, type Group } from '../../lib/contracts/groups.js'
import { refuseLateFor } from '../../lib/contracts/late-plugins.js'
import { PATH, SUBDOMAIN } from '../../lib/contracts/route-table.js'
import {
  addRouteConfig,
  declaredHooks,
  describeRoute,
  isUnlistedScope,
  kOrigin,
  kRecord,
  kUnlisted,
  routesOf,
  type RouteConfig,
  type RouteRecord,
} from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { toList } from '../../lib/core/helpers.js'
import { addRouteHooks, type Hook } from '../../lib/http/hooks.js'
import { conditionOf, isParameter, parseTemplate, pathKeyOf, type Segment } from '../../lib/paths/template.js'
import { valueClassOf } from '../../lib/paths/types.js'
import { allowBigIntsOn } from '../../lib/results/json.js'
import { templatesOf } from './constraints.js'
import { afterHandler } from './groups.js'
import { macrosOf } from './macros.js'
import { Matcher, routerPath } from './matcher.js'
import { claimName } from './names.js'
import { refuseEmptyParameters } from './not-found.js'

type Route = RouteOptions & { routePath: string }

/** Records each route as it is declared, and adds the hooks and constraints of its template and its groups. */
export class Declarations {
  /** The routes by method, constraints and key of path. Two with one key would answer the same requests. */
  readonly #claims = new Map<string, RouteRecord>()
  /** Paths that differ only in their fixed text share a matcher, which keeps a large app's hot data small. */
  readonly #matchers = new Map<string, Matcher>()

  add(scope: FastifyInstance, route: Route): void {
    const segments = parseTemplate(route.url)
    const group = groupOf.nearest(scope)
    if (group?.subdomain !== undefined)
      route.constraints = { ...route.constraints, [SUBDOMAIN]: group.subdomain }
    const constraintKey =
      route.constraints === undefined ? '{}' : JSON.stringify(route.constraints, withPatterns)
    const key = `${constraintKey} ${pathKeyOf(segments)}`

    // For '/' under a prefix, a generated HEAD route may have a final slash that its GET route lacks.
    const record = isGeneratedHead(scope, route)
      ? (this.#claims.get(`GET ${key}`) ?? this.#claims.get(`GET ${key.slice(0, -1)}`))
      : this.#claim(newRecord(scope, route, segments, group), key)
    addRouteConfig(route, { [kRecord]: record })

    const hooks = [...guardHooksOf(scope), ...(record?.origin ? refuseEmptyParameters(segments) : [])]
    if (hooks.length > 0) route.onRequest = withGroupHooks(toList<Hook>(route.onRequest), hooks, route)
    if (group?.done.length) addRouteHooks(route, 'onSend', 'last', group.done.map(afterHandler))
    if (segments.some(isParameter)) this.#applyTemplate(scope, route, segments, constraintKey)
  }

  /** Stops the start on an unknown type or function. */
  compile(app: FastifyInstance): void {
    for (const matcher of this.#matchers.values()) matcher.compile(macrosOf(app))
  }

  #claim(record: RouteRecord, key: string): RouteRecord {
    const { scope, methods, options } = record
    for (const method of methods) {
      const earlier = this.#claims.get(`${method} ${key}`)
      // Fastify reports a duplicate itself where neither route has a template or a controller.
      if (earlier && [earlier, record].some((route) => route.origin ?? route.segments.some(isParameter))) {
        throw new IrisError(
          'IRIS_ROUTE_DUPLICATE',
          `${describeRoute(earlier)} and ${describeRoute(record)} both claim ${method} ${record.path}. ` +
            'Remove one, or change its path or parameter types.',
        )
      }
      this.#claims.set(`${method} ${key}`, record)
    }
    claimName(record)
    refuseLateFor(record)
    if (methods.includes('CONNECT')) acceptConnect(scope)
    const config: RouteConfig | undefined = options.config
    if ((config?.[kUnlisted] ?? isUnlistedScope.nearest(scope)) !== true) routesOf(scope).push(record)
    return record
  }

  #applyTemplate(scope: FastifyInstance, route: Route, segments: Segment[], constraintKey: string): void {
    const layout = JSON.stringify(segments.map((segment) => isParameter(segment) && segment))
    const matcher = this.#matchers.get(layout) ?? new Matcher(segments, route.url)
    this.#matchers.set(layout, matcher)

    const nativeKey = `${constraintKey} ${pathKeyOf(routerPath(segments).split('/'))}`
    const hasFallback = (method: string): boolean =>
      this.#claims.get(`${method} ${nativeKey}`)?.segments.some(isParameter) === false ||
      (method === 'HEAD' && hasFallback('GET'))
    const key = `${segments.map(describeSegment).join('/')}${constraintKey === '{}' ? '' : ` ${constraintKey}`}`
    if (!templatesOf(scope).has(key)) templatesOf(scope).set(key, { matcher, constraintKey, hasFallback })
    route.constraints = { ...route.constraints, [PATH]: key }

    if (!matcher.takesAnyText) addRouteHooks(route, 'onRequest', 'first', matcher.convertPathParams)
    if (segments.some((segment) => isParameter(segment) && valueClassOf(segment.type) === BigInt))
      allowBigIntsOn(route)
    const written = route.url
    translateUrl(route, (url) => routerPath(url === written ? segments : parseTemplate(url)))
  }
}

function newRecord(scope: FastifyInstance, options: Route, segments: Segment[], group?: Group): RouteRecord {
  const origin = (options.config as RouteConfig | undefined)?.[kOrigin]
  // A controller's `preParsing` hooks include one of our own, for `handleError`.
  const preParsing = origin === undefined ? options.preParsing : undefined
  return {
    methods: toList<string>(options.method),
    path: options.url,
    segments,
    name: options.name === undefined ? undefined : `${group?.name ?? ''}${options.name}`,
    subdomain: group?.subdomain,
    origin,
    guards: withGroupHooks(declaredHooks(options, 'onRequest'), group?.use ?? [], options),
    laterHooks: [preParsing, options.preValidation, options.preHandler].flatMap(toList<unknown>),
    scope,
    options,
  }
}

/** Puts the hooks of a route's groups before its own, but after the guards of the whole app. */
function withGroupHooks(own: Hook[], ofGroups: readonly Hook[], { config }: RouteOptions): Hook[] {
  const position = (config as RouteConfig | undefined)?.[kOrigin]?.guardsBeforeGroups ?? 0
  return own.toSpliced(position, 0, ...ofGroups)
}

function withPatterns(_key: string, value: unknown): unknown {
  return value instanceof RegExp ? String(value) : value
}

function describeSegment(segment: Segment): string {
  if (!isParameter(segment)) return segment
  return `{${conditionOf(segment)}${segment.status === undefined ? '' : ` else ${segment.status}`}}`
}

/** Node takes CONNECT for a tunnel, and emits no `request` event for it. This passes it to the router. */
const acceptConnect = perApp((app): void => {
  app.server.on('connect', (request: IncomingMessage, second: Socket | ServerResponse) => {
    // A listener of the user's own, such as a proxy's, has the socket to itself.
    if (app.server.listenerCount('connect') > 1) return
    const isHttp2 = request.httpVersionMajor === 2
    app.routing(request, isHttp2 ? (second as ServerResponse) : responseOnSocket(request, second as Socket))
  })
})
