import type { FastifyInstance } from 'fastify'
import { isRecord } from '../../lib/core/helpers.js'
import { is, rule, type Rules, type Size } from '../../lib/core/options.js'
import { isName, type CookieOptions } from '../../lib/http/cookies.js'

/** The part of express-session's store interface that is used. */
export interface SessionStore {
  get(id: string, callback: (error: unknown, record?: unknown) => void): unknown
  set(id: string, record: object, callback: (error?: unknown) => void): unknown
  destroy(id: string, callback: (error?: unknown) => void): unknown
  touch?(id: string, record: object, callback: (error?: unknown) => void): unknown
}

type FindStore = (app: FastifyInstance) => SessionStore | null | Promise<SessionStore | null>

export interface SessionsOptions {
  /**
   * Signs the ids. In a list, the first signs and all are accepted. Required with a `store` or `shared`.
   * Default: a random one, which lasts as long as the sessions in memory do.
   */
  secret?: string | readonly string[]
  /**
   * An express-session store, or a function that gives one once the app is ready, when its services
   * exist, or `null` for the default. Default: the Redis of `shared`, or else this process's memory.
   */
  store?: SessionStore | FindStore
  /** The `store` that the app used before. Its sessions stay open until they end, and none starts there. Default: none. */
  previousStore?: SessionStore | FindStore
  /** Milliseconds without use after which a session ends. Default: one day. */
  idleTimeout?: number
  /** Milliseconds after its id was issued at which a session ends, however busy. Default: seven days. */
  absoluteTimeout?: number
  /** The cookie that carries the id, or `false` to use only the `header`. Default: `sid`, HttpOnly, SameSite=Lax. */
  cookie?: CookieOptions | false
  /** A request and response header that carries the id, for clients without cookies. Default: none. */
  header?: string
  /** Milliseconds that a call to the store may take before the request gets a 503. Default: 1,000. */
  storeTimeout?: number
  /** The most that one session may hold, as JSON. Default: `'64kb'`. */
  maxSize?: Size
  /** The budget of the store in memory. Beyond it, sessions end, first those that were never regenerated. Default: `'64mb'`. */
  maxMemory?: Size
}

const DAY = 86_400_000

export const defaults = {
  idleTimeout: DAY,
  absoluteTimeout: 7 * DAY,
  cookie: {} as CookieOptions | false,
  storeTimeout: 1000,
  maxSize: '64kb' as Size,
  maxMemory: '64mb' as Size,
}

export type Settings = SessionsOptions & typeof defaults

/** The least time between two writes that only put off a session's idle expiry. */
export function renewalInterval(idleTimeout: number): number {
  return Math.min(idleTimeout / 10, 60_000)
}

export const isStore = rule(
  'an express-session store, with get, set and destroy',
  (value) => isRecord(value) && [value.get, value.set, value.destroy].every(is.function.test),
)

const isStoreOption = is.either(isStore, rule('a function that gives one', is.function.test))

const isSecret = (value: unknown): boolean => typeof value === 'string' && value.length >= 32

export const rules: Rules<SessionsOptions> = {
  secret: rule(
    "text of at least 32 characters, or a list of such ('openssl rand -base64 32' makes one)",
    (value) => (Array.isArray(value) ? value.length > 0 && value.every(isSecret) : isSecret(value)),
  ),
  store: isStoreOption,
  previousStore: isStoreOption,
  idleTimeout: is.integer(1000, 3650 * DAY),
  absoluteTimeout: is.integer(1000, 3650 * DAY),
  cookie: is.either(is.object, is.oneOf(false)),
  header: isName,
  storeTimeout: is.integer(1, 0x7fffffff),
  maxSize: is.size,
  maxMemory: is.size,
}
