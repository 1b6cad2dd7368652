import type { FastifyRequest } from 'fastify'
import { is, rule, toBytes, type Rules, type Size } from '../../lib/core/options.js'

export interface RouteCacheOptions {
  /** Seconds for which a response is kept. Default: 60. */
  ttl?: number
  /** The byte budget. On a route, one of its own in place of the shared one. Default: `'64mb'`. */
  maxSize?: Size
  /** Larger bodies are not kept. Default: `'1mb'`. */
  maxEntrySize?: Size
  /** Seconds for which a request waits for another's answer before it runs the handler. Default: 10. */
  maxWait?: number
  /** Request headers that the answer depends on, beside those in its `Vary`. A method that takes `Req()` must list them. */
  vary?: readonly string[]
  /**
   * Says whose response this is, and so lets requests with credentials be cached. It is called after the
   * guards. Requests with the same key and URL share an answer, and `undefined` skips the cache.
   */
  key?: (request: FastifyRequest) => string | number | bigint | undefined
}

export interface CacheOptions extends RouteCacheOptions {
  /** More request headers that are credentials, beside `Authorization`, `Cookie` and their kin. Default: none. */
  credentials?: readonly string[]
}

export const defaults = {
  ttl: 60,
  maxSize: '64mb' as Size,
  maxEntrySize: '1mb' as Size,
  maxWait: 10,
  credentials: [] as readonly string[],
}

export type Settings = CacheOptions & typeof defaults

const seconds = (max: number): ReturnType<typeof rule> =>
  rule(
    `a number of seconds above 0${max === Infinity ? '' : `, and at most ${max}`}`,
    (value) => typeof value === 'number' && value > 0 && value <= max,
  )

const headerNames = is.listOf(is.text("a header's name", /^[\w.-]+$/))

export const routeRules: Rules<RouteCacheOptions> = {
  ttl: seconds(Infinity),
  maxSize: rule(`${is.size.expected}, above 0`, (value) => toBytes(value as Size) > 0),
  maxEntrySize: is.size,
  maxWait: seconds(3600),
  vary: headerNames,
  key: is.function,
}

export const rules: Rules<CacheOptions> = { ...routeRules, credentials: headerNames }
