import { is, rule, type Rules } from '../../lib/core/options.js'
import type { HostAddress } from './host.js'

/** In milliseconds, with 0 for none. Each defaults to what the Fastify instance has. */
export interface Timeouts {
  /** How long a connection may be silent. */
  connectionTimeout?: number
  /** How long an HTTP/1 connection stays open between requests. */
  keepAliveTimeout?: number
  /** How long a whole request may take to arrive. */
  requestTimeout?: number
  /** How long the headers of an HTTP/1 request may take to arrive. */
  headersTimeout?: number
  /** How long an HTTP/2 session may be silent. */
  http2SessionTimeout?: number
}

/** The plugin's limits count all hosts together, and a host's count that host. Both hold, and 0 sets none. */
export interface ConnectionLimits {
  /** How many connections may be open. One more is closed at once. Default: 0. */
  maxConnections?: number
  /** The same for one client's IP address, or its /64 for IPv6. Default: 0. */
  maxConnectionsPerIp?: number
}

/** What a host may set for itself, and the plugin for all. The host's value wins, and both handlers run. */
export interface HostSettings extends Timeouts, ConnectionLimits {
  /** Lets other processes listen on the same port. Needs Node 22.12, and Linux or FreeBSD. Default: false. */
  reusePort?: boolean
  /** The `Alt-Svc` header of every response, such as `'h3=":443"; ma=86400'`. Default: none. */
  altSvc?: string
  /** Runs once all hosts listen. One that throws fails the start. */
  onServe?: (address: HostAddress) => unknown
  /** Hears of faults that leave the host running, such as a failed renewal. They are logged too. */
  onError?: (error: Error) => unknown
  /** Runs when the host has stopped accepting, while its requests finish. */
  onShutdown?: (address: HostAddress) => unknown
}

export interface ClientIpOptions {
  /** The header in which the proxy gives the client's address, such as `'cf-connecting-ip'`. */
  header: string
  /** The peers that may set it: addresses, ranges such as `'10.0.0.0/8'`, `'loopback'` and `'unix'`. */
  trusted: readonly string[]
}

export interface HostsOptions extends HostSettings {
  /** Prints the addresses once `app.run` listens. Default: true, unless the app has a logger. */
  banner?: boolean
  /** Shuts down on SIGINT and SIGTERM. Default: true for `app.run`, false for `app.listen`. */
  signals?: boolean
  /** Milliseconds that requests have to finish at shutdown. Default: 10,000. */
  shutdownTimeout?: number
  /** Milliseconds between readiness turning false and the hosts closing. Default: 0. */
  shutdownDelay?: number
  /** Adds a route that answers 200 while `app.isReady` and every `onHealthCheck` passes, and 503 otherwise. Default: none. */
  readinessPath?: string
  /** Adds a route that answers 200 whenever the process serves at all. Default: none. */
  livenessPath?: string
  /** Milliseconds that an `onHealthCheck` may take before it counts as failed. Default: 1,000. */
  healthTimeout?: number
  /** Milliseconds for which the result of the health checks is used again. Default: 1,000. */
  healthCache?: number
  /** Takes `request.ip` from a header that trusted peers set. Default: none. */
  clientIp?: ClientIpOptions
  /** Makes `app.run` serve from this many processes, or one for each core. Default: none, it serves itself. */
  workers?: number | 'auto'
  /** Milliseconds that a worker has to start, and to exit after its shutdown deadline. Default: 60,000. */
  workerTimeout?: number
}

export interface ShutdownOptions {
  /** Milliseconds that requests have to finish. Default: the plugin's `shutdownTimeout`. */
  timeout?: number
  /** Milliseconds between readiness turning false and the hosts closing. Default: its `shutdownDelay`. */
  delay?: number
}

export const MAX_TIMER = 0x7fffffff

export const defaults = {
  shutdownTimeout: 10_000,
  shutdownDelay: 0,
  workerTimeout: 60_000,
  healthTimeout: 1000,
  healthCache: 1000,
}

export const timeoutRules: Rules<Timeouts> = {
  connectionTimeout: is.integer(0, MAX_TIMER),
  keepAliveTimeout: is.integer(0, MAX_TIMER),
  requestTimeout: is.integer(0, MAX_TIMER),
  headersTimeout: is.integer(0, MAX_TIMER),
  http2SessionTimeout: is.integer(0, MAX_TIMER),
}

export const settingRules: Rules<HostSettings> = {
  ...timeoutRules,
  maxConnections: is.integer(0),
  maxConnectionsPerIp: is.integer(0),
  reusePort: is.boolean,
  altSvc: is.text(
    `an Alt-Svc value such as 'h3=":443"; ma=86400', or 'clear'`,
    /^(clear|[\w%.-]+="[!#-~]*:\d+"[ -~]*)$/,
  ),
  onServe: is.function,
  onError: is.function,
  onShutdown: is.function,
}

const isPath = is.text("a path such as '/ready'", /^\//)

export const rules: Rules<HostsOptions> = {
  ...settingRules,
  banner: is.boolean,
  signals: is.boolean,
  shutdownTimeout: is.milliseconds,
  shutdownDelay: is.milliseconds,
  readinessPath: isPath,
  livenessPath: isPath,
  healthTimeout: is.integer(1, MAX_TIMER),
  healthCache: is.milliseconds,
  clientIp: is.object,
  workers: is.either(is.integer(1, 1024), is.oneOf('auto')),
  workerTimeout: is.integer(1, MAX_TIMER),
}

export const shutdownRules: Rules<ShutdownOptions> = { timeout: is.milliseconds, delay: is.milliseconds }

export const clientIpRules: Rules<ClientIpOptions> = {
  header: is.text(
    "the name of a header that holds one address. For X-Forwarded-For, use Fastify's trustProxy",
    /^(?!(x-forwarded-for|forwarded)$)[\w-]+$/i,
  ),
  trusted: rule(
    'a list of at least one address or range',
    (value) => is.listOf(is.string).test(value) && (value as string[]).length > 0,
    { type: 'array', items: is.string.schema, minItems: 1 },
  ),
}
