import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { perApp } from '../plugin/state.js'
import { scopesCovering } from './scopes.js'

/**
 * Gets a request that matched no route before it becomes a 404. It returns true if it has replied,
 * and may throw an `HttpError`.
 */
export type MissHandler = (request: FastifyRequest, reply: FastifyReply) => boolean

/** Set by `routing`, for `problems`, which owns the not-found handler. */
export const missHandlersOf = perApp(() => new Map<FastifyInstance, MissHandler>())

/** The handler of the registration of `routing` that is closest to this request's path. */
export function missHandlerFor(request: FastifyRequest): MissHandler | undefined {
  const handlers = missHandlersOf(request.server)
  const scopes = [...handlers.keys()]
  const [closest] = scopes.length === 1 ? scopes : scopesCovering(request, scopes)
  return closest && handlers.get(closest)
}
