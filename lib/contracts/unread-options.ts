// Fastify ignores a route option that no plugin reads, and the compiler accepts ours whether or not their
// plugin is registered. Such an option stops the start. `definePlugin` starts the check for every plugin.
import type { FastifyInstance } from 'fastify'
import { perApp, scopesAround, ScopeValue } from '../compat/scopes.js'
import { IrisError } from '../core/errors.js'
import { isRecord } from '../core/helpers.js'
import { routeTableOf, type TableRoute } from './route-table.js'
import { kRecord, type RouteConfig } from './routes.js'

interface RouteOption {
  /** Where the option belongs in a route's options. */
  path: string
  /** Our plugin that reads it. */
  plugin: string
  /** Which routes the plugin reads it on. Default: those of its scope that are declared after it. */
  reach?: 'whole scope' | 'later routes of the app'
  /** Where people put the option by mistake. */
  wrongPaths?: readonly string[]
}

/** Every route option, `config` key and `schema` key that a plugin of ours reads. */
const OPTIONS: readonly RouteOption[] = [
  { path: 'name', plugin: 'routing' },
  { path: 'cache', plugin: 'cache', wrongPaths: ['config.cache'] },
  { path: 'cors', plugin: 'cors', reach: 'later routes of the app', wrongPaths: ['config.cors'] },
  { path: 'websocket', plugin: 'realtime', wrongPaths: ['config.websocket'] },
  { path: 'config.compress', plugin: 'compress', wrongPaths: ['compress'] },
  { path: 'config.csrf', plugin: 'csrf', reach: 'whole scope', wrongPaths: ['csrf'] },
  { path: 'config.idempotent', plugin: 'idempotency', wrongPaths: ['idempotent'] },
  { path: 'config.tool', plugin: 'mcp', reach: 'whole scope', wrongPaths: ['tool'] },
  { path: 'config.rawBody', plugin: 'binding', wrongPaths: ['rawBody'] },
  { path: 'config.consumes', plugin: 'binding', wrongPaths: ['consumes'] },
  { path: 'config.produces', plugin: 'negotiation', wrongPaths: ['produces'] },
  { path: 'config.protobuf.body', plugin: 'binding', wrongPaths: ['protobuf.body'] },
  { path: 'config.protobuf.response', plugin: 'negotiation', wrongPaths: ['protobuf.response'] },
  { path: 'schema.events', plugin: 'binding', wrongPaths: ['events'] },
  { path: 'schema.cookies', plugin: 'binding', wrongPaths: ['cookies'] },
]

/** Other people's plugins that read a key of the same name. */
const OTHER_READERS: Readonly<Record<string, string>> = {
  compress: '@fastify/compress',
  websocket: '@fastify/websocket',
  'config.cors': '@fastify/cors',
  'config.rawBody': 'fastify-raw-body',
  'schema.cookies': '@fastify/swagger',
}

const PLACES = OPTIONS.flatMap((option) =>
  [option.path, ...(option.wrongPaths ?? [])].map((path) => ({ option, path, keys: path.split('.') })),
)

/** Options of `iris` and of groups, which no route takes, and what serves in their place. */
const NOT_FOR_ROUTES = Object.entries({
  use: "Give guards to 'onRequest', or to the 'use' of a group around the route.",
  around: 'Only the methods of controllers have interceptors.',
  basicAuth: "Write 'onRequest: basicAuth(options)'.",
})

/** Our plugins by name, each with the number of routes that the app had when it first loaded. */
type Loaded = Map<string, number>

const loadedInScope = new ScopeValue<Loaded>()

const loadedInApp = perApp((app): Loaded => {
  app.addHook('onReady', async () => routeTableOf(app).routes.forEach(checkRoute))
  return new Map()
})

/** Records that a plugin of ours is loading. Every route of its scope is checked when the app is ready. */
export function notePlugin(scope: FastifyInstance, plugin: string): void {
  if (loadedInScope.own(scope) === undefined) loadedInScope.set(scope, new Map())
  for (const loaded of [loadedInScope.own(scope)!, loadedInApp(scope)])
    if (!loaded.has(plugin)) loaded.set(plugin, routeTableOf(scope).routes.length)
}

function checkRoute({ options, scope }: TableRoute, index: number): void {
  if (loadedInScope.nearest(scope) === undefined) return
  function refuse(problem: string): never {
    const path = (options.config as RouteConfig | undefined)?.[kRecord]?.path ?? options.url
    throw new IrisError('IRIS_OPTION_UNREAD', `${String(options.method)} ${path}: ${problem}`)
  }
  for (const [key, fix] of NOT_FOR_ROUTES)
    if (key in options) refuse(`nothing reads the option '${key}'. ${fix}`)
  for (const place of PLACES) {
    let value: unknown = options
    for (const key of place.keys) value = (value as Record<string, unknown> | undefined)?.[key]
    const problem = value === undefined ? undefined : problemOf(place, value, scope, index)
    if (problem !== undefined) refuse(problem)
  }
}

/** Why nothing reads an option of the app's route number `index`, and the fix. `undefined` if it is read, or asks for nothing. */
function problemOf(
  { option, path }: (typeof PLACES)[number],
  value: unknown,
  scope: FastifyInstance,
  index: number,
): string | undefined {
  const other = OTHER_READERS[path]
  if (other !== undefined && scopesAround(scope).some((each) => each.hasPlugin(other))) return undefined
  const { plugin, reach } = option
  const inScope = loadedInScope.all(scope).filter((loaded) => loaded.has(plugin))
  const isInScope = inScope.length > 0
  const readers = reach === 'later routes of the app' ? [loadedInApp(scope)] : inScope
  const isReached = readers.some((loaded) => reach === 'whole scope' || loaded.get(plugin)! <= index)
  const unread = `nothing reads the option '${path}'`

  if (path === 'cors' && !isReached && scope.hasPlugin('@fastify/cors'))
    return `${unread}. @fastify/cors reads 'config.cors'.`
  // `false` turns a feature off, which an absent plugin does too. `compress` reads it in both places.
  // `cors` also answers for a route that it has missed, with the app's options.
  const isUntouched = !isReached && !(path === 'cors' && isInScope)
  if (value === false && (isUntouched || path === 'compress')) return undefined
  if (path !== option.path) {
    if (path === 'config.cache' && !isCacheSetting(value)) return undefined
    return `${unread}. Write it as '${option.path}'${isReached ? '' : `, and register the '${plugin}' plugin above the route`}.`
  }
  if (isReached) return undefined
  if (isInScope)
    return `${unread}, since the '${plugin}' plugin loads after the route. Register it above the route, with 'await'.`
  return loadedInApp(scope).has(plugin)
    ? `${unread}, since the '${plugin}' plugin is in another scope. Register it in the route's scope or above it.`
    : `${unread}, since the '${plugin}' plugin is absent. Register it above the route, or give iris { ${plugin}: true }.`
}

/** Apps keep data of their own in `config`, and `cache` is a likely name for it. */
function isCacheSetting(value: unknown): boolean {
  return isRecord(value) ? 'ttl' in value : typeof value === 'number' || typeof value === 'boolean'
}
