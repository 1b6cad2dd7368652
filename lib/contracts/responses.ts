import type { FastifyInstance, FastifyReply, FastifyRequest, onSendHookHandler, RouteOptions } from 'fastify'
import { hooksBeforeBodyDrop } from '../compat/head-route.js'
import { ScopeValue } from '../compat/scopes.js'
import { toList } from '../core/helpers.js'
import type { ResultRules } from '../results/send.js'

/** Written by `files`, read by `compress`: the encoding is chosen, and the ETag and length fit it. */
export const kEncodingChosen = Symbol('encoding chosen')

/** Written by `cache` on a hit, read by `compress`, which stores the compressed bodies beside the plain one. */
export const kCachedBody = Symbol('cached body')

export interface CachedBody {
  readonly body: Buffer
  getEncoded(encoding: string): Buffer | undefined
  setEncoded(encoding: string, bytes: Buffer): void
}

export type MarkedReply = FastifyReply & { [kEncodingChosen]?: true; [kCachedBody]?: CachedBody }

/** Written by `compress`, read by `cache`: the `onSend` hooks that compress. */
const encoders = new WeakSet<object>()

/**
 * Returns a function for one `onRoute` hook. It adds an `onSend` hook that sees the finished body: after
 * the route's own hooks, but before the body is compressed, and before a generated HEAD route drops it.
 */
export function bodyHookAdder(
  app: FastifyInstance,
  role: 'reads' | 'encodes',
): (route: RouteOptions, hook: onSendHookHandler) => void {
  const countBeforeDrop = hooksBeforeBodyDrop(app)
  return (route, hook) => {
    if (role === 'encodes') encoders.add(hook)
    const hooks = toList(route.onSend) as onSendHookHandler[]
    const encoder = hooks.findIndex((other) => encoders.has(other))
    const position = Math.min(countBeforeDrop(route), encoder === -1 ? Infinity : encoder)
    route.onSend = hooks.toSpliced(position, 0, hook)
  }
}

/** Written by `negotiation`, read by controllers: the writer for a route's data, by the formats in its `config.produces`. */
export const dataWriterOf = new ScopeValue<(route: RouteOptions) => ResultRules['sendData']>()

/** Written by `topics`, read by `realtime`: messages of ours and their data, which the app's schemas do not describe. */
export const ownNotices = new WeakSet<object>()

/** Written by `negotiation` and `binding`, read by `cache`: the headers that the app has asked a request about, as by `accepts`. */
export const headersAskedOf = new WeakMap<FastifyRequest, string[]>()

export function noteAsked(request: FastifyRequest, ...headers: string[]): void {
  headersAskedOf.set(request, [...new Set([...(headersAskedOf.get(request) ?? []), ...headers])])
}
