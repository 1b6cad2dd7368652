import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { perApp } from '../compat/scopes.js'
import type { ParsedBody } from './binding.js'
import { outermostOf } from './groups.js'

/** On the raw copy that `reply.forward` routes: the original request. Writer: `routing`. Reader: `sessions`. */
export const kForwardedFrom = Symbol('forwarded from')

export function forwardedFrom({ raw }: FastifyRequest): FastifyRequest | undefined {
  return (raw as { [kForwardedFrom]?: FastifyRequest })[kForwardedFrom]
}

/** The request decorator behind `flushSession`. Writer: `sessions`. */
export const kFlushSession = Symbol('flush session')

type Flush = (reply: FastifyReply) => Promise<void> | undefined

/** Saves the request's session, and adds its id to a reply that will not reach `onSend`. Readers: `routing`, `realtime`. */
export const flushSession: Flush = (reply) =>
  (reply.request as { [kFlushSession]?: Flush })[kFlushSession]?.(reply)

/** The parsed body of a forwarded raw request whose bytes were not kept. Writer: `routing`. Reader: `binding`. */
export const forwardedBodies = new WeakMap<object, ParsedBody>()

/** The prefix that a proxy and mounts removed from a raw request's URL. Writer: `routing`. Reader: `strippedFrom`. */
export const strippedPrefixes = new WeakMap<object, string>()

/** The app's own option `basePath`, with no final slash. Writer: `routing`. Readers: the functions below. */
export const proxyOf = perApp(() => ({ basePath: '' }))

/** The prefix that a proxy strips before the outermost app. Readers: `routing`, `files`, `openapi`. */
export function proxyPrefix(app: FastifyInstance): string {
  return proxyOf(outermostOf(app)).basePath
}

/** The part of the client's path that this app does not see, because of a proxy or a mount. */
export function strippedFrom(app: FastifyInstance, raw: object): string {
  return strippedPrefixes.get(raw) ?? proxyOf(app).basePath
}

/** The same, once the request is routed. Put it before a `Location`. */
export function basePath(request: FastifyRequest): string {
  return strippedFrom(request.server, request.raw)
}
