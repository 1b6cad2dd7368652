import type { FastifyRequest, RouteOptions } from 'fastify'

export interface IdempotentOptions {
  /** Whether a request with no `Idempotency-Key` gets 400. Default: false. */
  required?: boolean
  /** Seconds for which an answer is kept. Default: the plugin's `ttl`. */
  ttl?: number
  /** Says whose key it is. It is called after the guards. Default: the request's credentials. */
  caller?: (request: FastifyRequest) => CallerId | PromiseLike<CallerId>
}

type CallerId = string | number | bigint

/** The methods that change nothing, and so need no key. */
export const SAFE_METHODS: readonly string[] = ['GET', 'HEAD', 'OPTIONS', 'TRACE']

export const MAX_KEY_LENGTH = 255

/** A route's `config.idempotent`, if it honours keys for this method. Readers: `idempotency`, `openapi`, lib/controllers. */
export function idempotencyOf(
  route: Pick<RouteOptions, 'config'>,
  method = 'POST',
): IdempotentOptions | undefined {
  const given = (route.config as { idempotent?: boolean | IdempotentOptions } | undefined)?.idempotent
  if (given === undefined || given === false || SAFE_METHODS.includes(method)) return undefined
  return given === true ? {} : given
}

/** On a request to an idempotent route that has reached its method. Writer: lib/controllers. Reader: `idempotency`. */
export const kEntered = Symbol('entered its method')

/** On a request that must finish even if its client leaves: its end. Writer: `idempotency`. Reader: `binding`, for uploads. */
export const kEndOfWork = Symbol('end of work')

export type KeyedRequest = FastifyRequest & { [kEntered]?: true; [kEndOfWork]?: Promise<void> }
