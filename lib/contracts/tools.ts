import type { FastifyRequest } from 'fastify'
import { forwardedFrom } from './forwarding.js'
import type { RouteRecord } from './routes.js'

/** On the raw request that a call of a tool makes: the route that it is for. Writer: `mcp`. Readers: `mcp`, `rewrite`. */
export const kToolRoute = Symbol('tool route')

export function toolRouteOf(raw: object): RouteRecord | undefined {
  return (raw as { [kToolRoute]?: RouteRecord })[kToolRoute]
}

/** Whether the request comes from the MCP endpoint, which has checked the caller's origin. Reader: `csrf`. */
export function isToolCall(request: FastifyRequest): boolean {
  const origin = forwardedFrom(request)
  return origin === undefined ? toolRouteOf(request.raw) !== undefined : isToolCall(origin)
}

/** The name of each route that is a tool, once the app is ready. Writer: `mcp`. Reader: `routing`. */
export const toolNames = new WeakMap<RouteRecord, string>()
