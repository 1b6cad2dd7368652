import type { FastifyRequest } from 'fastify'
import { is, isFilePath, type Rules } from '../../lib/core/options.js'
import { networkOf } from '../../lib/http/addresses.js'
import { addressIn } from '../../lib/http/forwarded.js'

/** Who signed in: the name, and the other fields of the user's entry but for its password. */
export interface BasicUser {
  readonly username: string
  readonly [field: string]: unknown
}

/** Accepts credentials with `true` or an object of the user's fields, and refuses them with `false`, `null` or nothing. */
export type VerifyUser = (
  username: string,
  password: string,
  request: FastifyRequest,
) => boolean | object | null | undefined | PromiseLike<boolean | object | null | undefined>

interface Entry {
  username: string
  password: string
}

export interface BasicAuthOptions {
  /**
   * Passwords by name, a list of entries, the path of a JSON, YAML or htpasswd file, or a function.
   * A password may be a bcrypt hash.
   */
  users:
    | Readonly<Record<string, string>>
    | ReadonlyMap<string, string>
    | readonly (Entry | (Entry & Record<string, unknown>))[]
    | string
    | URL
    | VerifyUser
  /** Names the protected area in the challenge. Default: `'Authorization Required'`. */
  realm?: string
  /** The failed tries after which a client is locked out, or 0 for no limit. Default: 0. */
  maxTries?: number
  /** Milliseconds from a client's last failed try until its count is dropped. Default: 15 minutes. */
  lockout?: number
  /** How many clients' failures are remembered in memory. The least recently seen go first. Default: 10,000. */
  maxClients?: number
  /** How many bcrypt checks may wait for their turn. Beyond that, the busiest client gets a 503. Default: 100. */
  maxQueued?: number
  /** Tells clients apart for `maxTries` and for turns at bcrypt. Default: `request.ip`, or its /64 for IPv6. */
  clientKey?: (request: FastifyRequest) => string
}

export const defaults = {
  realm: 'Authorization Required',
  maxTries: 0,
  lockout: 15 * 60_000,
  maxClients: 10_000,
  maxQueued: 100,
  // A Unix or closed socket has no `ip`. Some proxies add the client's port, which is another for each connection.
  clientKey: ({ ip = '' }: FastifyRequest): string => networkOf(addressIn(ip) ?? ip),
}

export type Settings = typeof defaults

export const rules: Rules<BasicAuthOptions> = {
  users: is.either(is.object, is.array, isFilePath, is.function),
  realm: is.text('printable ASCII text', /^[ -~]+$/),
  maxTries: is.integer(0, 1000),
  lockout: is.integer(1),
  maxClients: is.integer(1, 10_000_000),
  maxQueued: is.integer(1, 10_000),
  clientKey: is.function,
}
