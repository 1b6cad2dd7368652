import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import { isolate } from './isolate.js'
import { definePlugin } from './lib/contracts/plugin.js'
import { checkOptions, is, refuseUnset, rule, type Rules } from './lib/core/options.js'
import type { BasicAuthOptions } from './plugins/basic-auth/index.js'
import binding, { type BindingOptions } from './plugins/binding/index.js'
import type { CacheOptions } from './plugins/cache/index.js'
import type { CompressOptions } from './plugins/compress/index.js'
import type { CorsOptions } from './plugins/cors/index.js'
import type { CsrfOptions } from './plugins/csrf/index.js'
import type { FilesOptions } from './plugins/files/index.js'
import hooks, { type HooksOptions } from './plugins/hooks/index.js'
import hosts, { type HostsOptions } from './plugins/hosts/index.js'
import idempotency, { type IdempotencyOptions } from './plugins/idempotency/index.js'
import type { McpOptions } from './plugins/mcp/index.js'
import mvc, { type MvcOptions } from './plugins/mvc/index.js'
import { rules as mvcRules } from './plugins/mvc/options.js'
import negotiation, { type NegotiationOptions } from './plugins/negotiation/index.js'
import type { OpenApiOptions } from './plugins/openapi/index.js'
import problems, { type ProblemsOptions } from './plugins/problems/index.js'
import type { ProfilerOptions } from './plugins/profiler/index.js'
import type { RealtimeOptions } from './plugins/realtime/index.js'
import type { RewriteOptions } from './plugins/rewrite/index.js'
import routing, { type RoutingOptions } from './plugins/routing/index.js'
import type { SessionsOptions } from './plugins/sessions/index.js'
import type { SharedOptions } from './plugins/shared/index.js'
import topics, { type TopicsOptions } from './plugins/topics/index.js'
import type { ViewsOptions } from './plugins/views/index.js'

/**
 * The options of `mvc`, and each other plugin's under its name. `true` stands for a plugin's
 * defaults, and `false` leaves an optional one out.
 */
export interface IrisOptions extends MvcOptions {
  /**
   * For an existing app: only controllers and the routes of our own plugins get our parsing, validation and
   * errors, and the other options here, guards included. The app's own routes answer as before. Default: false.
   */
  isolate?: boolean
  /** Always on: errors as problem documents. */
  problems?: ProblemsOptions | true
  /** Always on: path correction, the root domain and forwarding. */
  routing?: RoutingOptions | true
  /** Always on: `app.hooks`. */
  hooks?: HooksOptions | true
  /** Always on: `app.run`, timeouts, workers and shutdown. */
  hosts?: HostsOptions | true
  /** Always on: formats, codecs and limits of requests. */
  binding?: BindingOptions | true
  /** Always on: answers by `Accept`. */
  negotiation?: NegotiationOptions | true
  /** Always on: `app.topics`, to publish and subscribe. */
  topics?: TopicsOptions | true
  /** Always on: the limits of `@Idempotent` and `config.idempotent`. */
  idempotency?: IdempotencyOptions | true
  /** A Redis in which sessions, topics, `clearCache` and counts of failed logins span all processes. */
  shared?: SharedOptions | false
  /** Calls from other origins. `true` allows all of them. */
  cors?: CorsOptions | boolean
  /** Redirect and rewrite rules. */
  rewrite?: RewriteOptions | false
  /** Guards every route. For some only, use the `basicAuth` hook. */
  basicAuth?: BasicAuthOptions | false
  /** `request.session` and `Session()`. `true` keeps them in memory. */
  sessions?: SessionsOptions | boolean
  /** Checks the origin and token of every unsafe request. */
  csrf?: CsrfOptions | boolean
  /** Templates, for `view()` and `reply.view`. */
  views?: ViewsOptions | boolean
  /** Brotli, gzip and deflate. */
  compress?: CompressOptions | boolean
  /** Enables the route option `cache`. */
  cache?: CacheOptions | boolean
  /** `true` serves no folder, and only adds `reply.file`, `reply.download` and `reply.attachment`. */
  files?: FilesOptions | readonly FilesOptions[] | boolean
  /** CPU profiles, heap snapshots and a slow-request log. */
  profiler?: ProfilerOptions | false
  /** WebSockets, and `reply.events`. The `events` result works without it. */
  realtime?: RealtimeOptions | boolean
  /** An OpenAPI document, and Swagger UI at `/docs`. */
  openapi?: OpenApiOptions | boolean
  /** Offers the methods that have `@Tool` to MCP clients, at `/mcp`. It needs `@modelcontextprotocol/server`. */
  mcp?: McpOptions | boolean
}

type PluginKey = Exclude<keyof IrisOptions, keyof MvcOptions | 'isolate'>
type Plugin = FastifyPluginAsync<never>

/**
 * In the order of registration, which is also that of their hooks: what must see every request or
 * route first, then guards, then what adds routes. `mvc` comes last. One with `load` is optional.
 */
const PLUGINS: Record<PluginKey, Plugin | { load: () => Promise<{ default: Plugin }> }> = {
  problems,
  routing,
  hooks,
  hosts,
  binding,
  negotiation,
  topics,
  shared: { load: () => import('./plugins/shared/index.js') },
  idempotency,
  views: { load: () => import('./plugins/views/index.js') },
  cors: { load: () => import('./plugins/cors/index.js') },
  rewrite: { load: () => import('./plugins/rewrite/index.js') },
  basicAuth: { load: () => import('./plugins/basic-auth/index.js') },
  sessions: { load: () => import('./plugins/sessions/index.js') },
  csrf: { load: () => import('./plugins/csrf/index.js') },
  compress: { load: () => import('./plugins/compress/index.js') },
  cache: { load: () => import('./plugins/cache/index.js') },
  profiler: { load: () => import('./plugins/profiler/index.js') },
  files: { load: () => import('./plugins/files/index.js') },
  realtime: { load: () => import('./plugins/realtime/index.js') },
  openapi: { load: () => import('./plugins/openapi/index.js') },
  mcp: { load: () => import('./plugins/mcp/index.js') },
}

const always = rule('its options, or true', (value) => value === true || is.object.test(value))
const optional = rule('its options, true or false', is.either(is.boolean, is.object).test)
const folders = rule(
  `${optional.expected}, or a list of at least one folder's options`,
  (value) => optional.test(value) || (Array.isArray(value) && value.length > 0),
)

const rules = {
  ...mvcRules,
  isolate: is.boolean,
  ...Object.fromEntries(
    Object.entries(PLUGINS).map(([key, entry]) => [key, 'load' in entry ? optional : always]),
  ),
  files: folders,
} as Rules<IrisOptions>

/**
 * Registers the plugins in an order that works.
 *
 * @example
 * await app.register(iris, { controllers: [MovieController], cors: { allowOrigins: ['https://example.com'] } })
 */
export default definePlugin<IrisOptions>('iris', {}, async (app, options) => {
  checkOptions('iris', options, rules)
  refuseUnset('iris', options, ['basicAuth'])
  if (options.isolate) await isolate(app, options, (scope) => registerPlugins(scope, options))
  else await registerPlugins(app, options)
})

async function registerPlugins(app: FastifyInstance, options: IrisOptions): Promise<void> {
  for (const [key, entry] of Object.entries(PLUGINS)) {
    const given = options[key as PluginKey] ?? !('load' in entry)
    if (given === false) continue
    const plugin = 'load' in entry ? (await entry.load()).default : entry
    const list: unknown[] = Array.isArray(given) ? given : [given === true ? {} : given]
    for (const each of list) await app.register(plugin, each as never)
  }
  await app.register(mvc, Object.fromEntries(Object.entries(options).filter(([key]) => key in mvcRules)))
}
