import type { FastifyInstance } from 'fastify'
import { is, refuseOption, rule, type Rules } from '../../lib/core/options.js'
import type { RedisClient } from './client.js'

export interface SharedOptions {
  /** A connected client of the `redis` package, or a function that gives one once the app's services exist. */
  redis: RedisClient | ((app: FastifyInstance) => RedisClient | Promise<RedisClient>)
  /** The start of every key. Apps that use one Redis each need their own. Default: `'iris:'`. */
  prefix?: string
  /** Milliseconds that Redis may take to answer before the request gets a 503. Default: 1,000. */
  timeout?: number
  /** About how many of the latest messages Redis keeps for a process that is behind. Default: 1,000. */
  backlog?: number
}

export const defaults = { prefix: 'iris:', timeout: 1000, backlog: 1000 }

const isClient = rule(
  "a client of the package 'redis' that has 'duplicate': from createClient or createCluster of version 5 or later, or createSentinel of version 6 (not one of ioredis or @fastify/redis)",
  (value) => {
    const client = Object(value) as Partial<RedisClient>
    return [client.eval, client.withCommandOptions, client.duplicate].every(is.function.test)
  },
)

export const rules: Rules<SharedOptions> = {
  redis: is.either(isClient, rule('a function that gives one', is.function.test)),
  // In a cluster, braces choose the node that holds a key.
  prefix: is.text('text with no braces', /^[^{}]*$/),
  timeout: is.integer(1, 0x3fffffff),
  backlog: is.integer(1),
}

export function checkClient(client: RedisClient): RedisClient {
  if (!isClient.test(client))
    refuseOption('shared', `the function in 'redis' must give ${isClient.expected}.`)
  if (!client.isOpen)
    refuseOption('shared', "the client in 'redis' is not connected. Call 'await client.connect()' first.")
  return client
}
