import type { FastifyRequest } from 'fastify'
import { is, rule, toBytes, type Rules, type Size } from '../../lib/core/options.js'
import { isOrigin } from '../../lib/http/origins.js'
import { isBuilt, type AnySchema } from '../../lib/schemas/dialects/index.js'

/** What one socket route may set for itself. */
export interface SocketOptions {
  /**
   * The origins of other sites whose pages may connect: a list, a test, or `'*'` for any. The app's
   * own host is always let in, as is a client that sends no `Origin`. Default: none.
   */
  origins?: readonly string[] | '*' | ((origin: string, request: FastifyRequest) => boolean)
  /** The largest message from a client. A larger one closes the socket with 1009. Default: `'1mb'`. */
  maxSize?: Size
  /** How much may wait to be sent to one client before it is dropped as too slow. Default: `'16mb'`. */
  maxBuffered?: Size
}

export interface RealtimeOptions extends SocketOptions {
  /** Milliseconds between pings. A client that has not answered by the next is dropped. 0 is off. Default: 30,000. */
  heartbeat?: number
  /** Milliseconds that a client has to answer a close before it is dropped. Default: 2,000. */
  closeTimeout?: number
  /** Whether to offer permessage-deflate. Default: `false`. */
  compress?: boolean
}

/** The schemas of a socket's messages. With one, those messages are JSON. */
export interface MessageSchemas<
  Receives extends AnySchema | undefined = AnySchema | undefined,
  Sends extends AnySchema | undefined = AnySchema | undefined,
> {
  /** A message that does not fit closes the socket with 1007. Default: any text or bytes. */
  receives?: Receives
  /** Only its fields are sent. Default: anything. */
  sends?: Sends
}

export const defaults = {
  origins: [] as NonNullable<SocketOptions['origins']>,
  maxSize: '1mb' as Size,
  maxBuffered: '16mb' as Size,
  heartbeat: 30_000,
  closeTimeout: 2000,
  compress: false,
}

export type Settings = typeof defaults

// For ws, 0 and anything beyond 32 bits mean no limit.
const size = rule("a size from 1 byte to '1gb'", (value) => {
  const bytes = toBytes(value as Size)
  return bytes >= 1 && bytes <= 2 ** 30
})

export const socketRules: Rules<SocketOptions> = {
  origins: is.either(is.listOf(isOrigin), is.function, is.oneOf('*')),
  maxSize: size,
  maxBuffered: size,
}

export const rules: Rules<RealtimeOptions> = {
  ...socketRules,
  heartbeat: is.milliseconds,
  closeTimeout: is.milliseconds,
  compress: is.boolean,
}

// A schema of ArkType is a function.
const schema = rule('a schema', (value) => is.object.test(value) || isBuilt(value))

export const schemaRules: Rules<MessageSchemas> = { receives: schema, sends: schema }
