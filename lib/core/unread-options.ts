// Fastify ignores a route option that no plugin reads, and the compiler accepts ours whether or not their
// plugin is registered. Such an option stops the start. `definePlugin` starts the check for every plugin.
import type { FastifyInstance, RouteOptions } from 'fastify'
import { IrisError } from './errors.js'
import { isRecord, onNewApp } from './helpers.js'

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
const NOT_FOR_ROUTES = {
  use: "Give guards to 'onRequest', or to the 'use' of a group around the route.",
  around: 'Only the methods of controllers have interceptors.',
  basicAuth: "Write 'onRequest: basicAuth(options)'.",
}

/** An option as it was found on a route. */
interface Found {
  option: RouteOption
  path: string
  value: unknown
  route: string
  scope: FastifyInstance
  /** Whether the option's plugin had loaded when the route was declared. */
  wasLoaded: boolean
}

const kWatched = Symbol('route options are watched')

/** The names of our plugins in any scope of an app, by the app's HTTP server. */
const pluginsOfApp = new WeakMap<object, Set<string>>()

/** A decorator that a plugin leaves on its scope. Unlike `hasPlugin`, it shows in child scopes that exist already. */
const markOf = (plugin: string): symbol => Symbol.for(`fastify-iris/${plugin}`)

/** The routes that were declared where no plugin of ours had loaded, as after a `register` with no `await`. */
const earlyRoutesOfApp = new WeakMap<object, Map<RouteOptions, FastifyInstance>>()

onNewApp((app) => {
  const early = new Map<RouteOptions, FastifyInstance>()
  earlyRoutesOfApp.set(app.server, early)
  app.addHook('onRoute', function (route) {
    if (!this.hasDecorator(kWatched)) early.set(route, this)
  })
})

/** Records that a plugin of ours is loading, and checks the routes of its scope. */
export function watchRouteOptions(app: FastifyInstance, plugin: string): void {
  const plugins = pluginsOfApp.get(app.server) ?? new Set<string>()
  pluginsOfApp.set(app.server, plugins.add(plugin))
  if (!app.hasDecorator(markOf(plugin))) app.decorate(markOf(plugin), true)
  if (app.hasDecorator(kWatched)) return
  app.decorate(kWatched, true)

  const found: Found[] = []
  function inspect(route: RouteOptions, scope: FastifyInstance, isEarly: boolean): void {
    const name = `${String(route.method)} ${route.url}`
    for (const [key, fix] of Object.entries(NOT_FOR_ROUTES))
      if (key in route) refuse(name, `nothing reads the option '${key}'. ${fix}`)
    for (const { option, path, keys } of PLACES) {
      let value: unknown = route
      for (const key of keys) value = (value as Record<string, unknown> | undefined)?.[key]
      if (value === undefined) continue
      const wasLoaded =
        !isEarly &&
        (option.reach === 'later routes of the app'
          ? plugins.has(option.plugin)
          : scope.hasDecorator(markOf(option.plugin)))
      found.push({ option, path, value, route: name, scope, wasLoaded })
    }
  }
  const early = earlyRoutesOfApp.get(app.server)
  for (const [route, scope] of early ?? []) {
    if (!scope.hasDecorator(kWatched)) continue
    early!.delete(route)
    inspect(route, scope, true)
  }
  app.addHook('onRoute', function (route) {
    inspect(route, this, false)
  })
  app.addHook('onReady', async () => {
    for (const each of found.splice(0)) {
      const other = OTHER_READERS[each.path]
      if (other !== undefined && (each.scope.hasPlugin(other) || app.hasPlugin(other))) continue
      const problem = problemOf(each, plugins)
      if (problem !== undefined) refuse(each.route, problem)
    }
  })
}

function refuse(route: string, problem: string): never {
  throw new IrisError('IRIS_OPTION_UNREAD', `${route}: ${problem}`)
}

/** Why nothing reads the option, and the fix. `undefined` if it is read, or asks for nothing. */
function problemOf(
  { option, path, value, scope, wasLoaded }: Found,
  plugins: ReadonlySet<string>,
): string | undefined {
  const { plugin } = option
  const isInScope = scope.hasDecorator(markOf(plugin))
  const isReached = option.reach === 'whole scope' ? isInScope : wasLoaded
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
  return plugins.has(plugin)
    ? `${unread}, since the '${plugin}' plugin is in another scope. Register it in the route's scope or above it.`
    : `${unread}, since the '${plugin}' plugin is absent. Register it above the route, or give iris { ${plugin}: true }.`
}

/** Apps keep data of their own in `config`, and `cache` is a likely name for it. */
function isCacheSetting(value: unknown): boolean {
  return isRecord(value) ? 'ttl' in value : typeof value === 'number' || typeof value === 'boolean'
}
