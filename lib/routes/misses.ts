import type { FastifyReply, FastifyRequest } from 'fastify'
import { ScopeValue } from '../plugin/state.js'

/**
 * Gets a request that matched no route before it becomes a 404. It returns true if it has replied,
 * and may throw an `HttpError`.
 */
export type MissHandler = (request: FastifyRequest, reply: FastifyReply) => boolean

/** Set by `routing`, for `problems`, which owns the not-found handler. */
export const missHandlerOf = new ScopeValue<MissHandler>()
