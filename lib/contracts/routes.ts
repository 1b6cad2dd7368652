import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { perApp, ScopeValue } from '../compat/scopes.js'
import { toList } from '../core/helpers.js'
import type { Hook } from '../http/hooks.js'
import type { Segment } from '../paths/template.js'

/** Where a controller's route comes from. */
export interface RouteOrigin {
  controller: string
  method: string
  /** Whether the controller has `beginRequest`, which runs inside the handler and may refuse the request. */
  hasBeginRequest?: boolean
  /** How many of its first `onRequest` hooks are guards of the whole app, which go before those of its groups. */
  guardsBeforeGroups?: number
  /** The names of its interceptors, the outermost first, if it has any. */
  interceptors?: readonly string[]
  /** Names the code in its handler, beside the method, that may tell callers apart: `the interceptor Audit`. */
  callerReader?: string
  /** Whether the method takes `Req()` or `Res()`, and so may read any header. */
  takesRequest?: boolean
}

/** One declared route. Automatic HEAD routes share the record of their GET. */
export interface RouteRecord {
  methods: readonly string[]
  /** As written, under the prefixes of this app. */
  path: string
  segments: readonly Segment[]
  /** The full name, which starts with the names of its groups. */
  name: string | undefined
  subdomain: string | undefined
  origin: RouteOrigin | undefined
  /** The `onRequest` hooks that it was declared with, after those of its groups. */
  guards: readonly Hook[]
  /** The other hooks before the handler that it was declared with. They may refuse a request too. */
  laterHooks: readonly unknown[]
  scope: FastifyInstance
  /** Fastify's own object, so it shows what later `onRoute` hooks did. */
  options: RouteOptions
}

/** In a controller route's `config`. Writer: lib/controllers. Readers: `routing`, `binding`, `negotiation`, `cache`. */
export const kOrigin = Symbol('origin')
/** In a controller route's `config`: its hooks, before any plugin has wrapped them. Writer: lib/controllers. Reader: `declaredHooks`. */
export const kDeclaredHooks = Symbol('declared hooks')
/** In every route's `config`. Writer: `routing`. Readers: `recordOf` and `nameOfRoute`. */
export const kRecord = Symbol('record')
/** In `config`, it keeps a route out of listings and `app.hooks`. Writer: the plugin that declares the route. Reader: `routing`. */
export const kUnlisted = Symbol('unlisted')

/** `kUnlisted` for all routes of a scope, where another package declares them. Writer: `openapi`. Reader: `routing`. */
export const isUnlistedScope = new ScopeValue<true>()

export interface RouteConfig {
  [kOrigin]?: RouteOrigin
  [kRecord]?: RouteRecord
  [kUnlisted]?: boolean
}

export const GUARDING_HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler'] as const
type GuardingHook = (typeof GUARDING_HOOKS)[number]

/** A route's own hooks. Where a tracer has wrapped those of a controller, which hides their names and marks, the originals. */
export function declaredHooks(route: RouteOptions, name: GuardingHook): Hook[] {
  const current = toList<unknown>(route[name])
  const config = route.config as { [kDeclaredHooks]?: Record<GuardingHook, unknown> } | undefined
  const declared = toList(config?.[kDeclaredHooks]?.[name])
  return (declared.every((hook) => current.includes(hook)) ? current : declared) as Hook[]
}

/**
 * Adds to a route's `config` in a new object: the one it came with is the user's, and its HEAD route's too.
 * A spread that then gains a key gets a hidden class of its own from V8, which makes each later read slow.
 */
export function addRouteConfig(route: Pick<RouteOptions, 'config'>, entries: object): void {
  route.config = Object.assign({}, route.config, entries)
}

/** The listed routes, in the order declared. Writer: `routing`. Readers: `cache`, `cors`, `files`, `hooks`, `openapi`. */
export const routesOf = perApp((): RouteRecord[] => [])

export function recordOf(request: FastifyRequest): RouteRecord | undefined {
  return (request.routeOptions.config as RouteConfig | undefined)?.[kRecord]
}

/** `MovieController.GetBy`, or the method and path of a plain route. */
export function describeRoute({
  origin,
  methods,
  path,
}: Pick<RouteRecord, 'origin' | 'methods' | 'path'>): string {
  return origin === undefined ? `${methods.join(',')} ${path}` : `${origin.controller}.${origin.method}`
}

/** The methods that a controller's `Any` and `All` routes answer. */
export const ALL_METHODS = [
  'GET',
  'HEAD',
  'POST',
  'PUT',
  'PATCH',
  'DELETE',
  'CONNECT',
  'OPTIONS',
  'TRACE',
] as const

/** The methods whose body Fastify does not read. */
export const BODILESS: readonly string[] = ['GET', 'HEAD', 'TRACE']

/** The first of these methods whose body no argument can take. */
export function bodilessAmong(methods: readonly string[]): string | undefined {
  return methods.find((method) => method === 'CONNECT' || BODILESS.includes(method))
}

/** Names a route in a start-up error, with or without `routing`. */
export function nameOfRoute(route: Pick<RouteOptions, 'config' | 'method' | 'url'>): string {
  const config: RouteConfig | undefined = route.config
  const methods = toList<string>(route.method)
  return describeRoute(config?.[kRecord] ?? { origin: config?.[kOrigin], methods, path: route.url })
}

/** Whether a route speaks WebSocket, by either option of @fastify/websocket. */
export function isSocketRoute(route: RouteOptions): boolean {
  const { websocket, wsHandler } = route as { websocket?: boolean; wsHandler?: unknown }
  return websocket === true || wsHandler !== undefined
}
