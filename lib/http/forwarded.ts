import type { FastifyRequest } from 'fastify'

/** On the raw copy that `reply.forward` routes: the request that it was made from. */
export const kForwardedFrom = Symbol('forwarded from')

export function forwardedFrom({ raw }: FastifyRequest): FastifyRequest | undefined {
  return (raw as { [kForwardedFrom]?: FastifyRequest })[kForwardedFrom]
}
