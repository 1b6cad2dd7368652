import type { FastifyInstance, RouteOptions } from 'fastify'
import type { Call } from './handler.js'
import type { Fail } from './signature.js'
import type { Source } from './sources.js'

/** A method's route, complete but for its handler. */
export interface Draft {
  route: RouteOptions
  scope: FastifyInstance
  /** One for each argument. */
  sources: readonly Source[]
  place: string
  fail: Fail
}

/**
 * A route that is not a request and its response, such as a WebSocket. It is called at start-up and
 * may change the route. Guards, arguments, services and the optional members work as on any other.
 */
export type EndpointKind = (draft: Draft) => NonNullable<Call['around']>
