import type { onSendHookHandler, RouteOptions } from 'fastify'
import { toList } from './hooks.js'

const encoders = new WeakSet<object>()

/**
 * Adds an `onSend` hook that sees the finished body: after the route's own hooks, but before it is
 * compressed, and before an automatic HEAD route drops it.
 */
export function addBodyHook(route: RouteOptions, hook: onSendHookHandler, role: 'reads' | 'encodes'): void {
  if (role === 'encodes') encoders.add(hook)
  const hooks = toList(route.onSend) as onSendHookHandler[]
  const end = hooks.findIndex((other) => encoders.has(other) || other.name === 'headRouteOnSendHandler')
  route.onSend = hooks.toSpliced(end === -1 ? hooks.length : end, 0, hook)
}
