import type {
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  HookHandlerDoneFunction,
  RouteOptions,
} from 'fastify'
import type { Http2ServerResponse } from 'node:http2'
import { toList, type Unchecked } from '../core/helpers.js'

/** A Fastify request hook, in callback or async style. */
export type Hook = (
  this: FastifyInstance,
  request: FastifyRequest,
  reply: FastifyReply,
  done: HookHandlerDoneFunction,
) => Unchecked

type HookName =
  | 'onRequest'
  | 'preParsing'
  | 'preValidation'
  | 'preHandler'
  | 'preSerialization'
  | 'onSend'
  | 'onResponse'
  | 'onError'

/** Adds to a route's hooks in a new list: the one it came with is the user's, and its HEAD route's too. */
export function addRouteHooks<Name extends HookName>(
  route: Partial<RouteOptions>,
  name: Name,
  position: 'first' | 'last',
  hooks: NonNullable<RouteOptions[Name]>,
): void {
  const [own, added] = [toList<unknown>(route[name]), toList<unknown>(hooks)]
  route[name] = (position === 'first' ? [...added, ...own] : [...own, ...added]) as RouteOptions[Name]
}

/**
 * Calls back once, when the response has been sent or the client has gone. Fastify's `onResponse`
 * misses the second case, and `onRequestAbort` fires only while the request is still arriving.
 */
export function whenDone(reply: FastifyReply, callback: () => void): void {
  const response = reply.raw
  const { stream } = response as unknown as Partial<Http2ServerResponse>
  const { socket } = reply.request.raw
  if (stream === undefined ? response.destroyed || socket.destroyed : stream.destroyed) {
    queueMicrotask(callback)
  } else if (response.socket !== null) {
    response.once('close', callback)
  } else {
    // A pipelined response that still waits for its turn gets no event if the connection is lost.
    const finish = (): void => {
      response.off('close', finish)
      socket.off('close', finish)
      socket.setMaxListeners(socket.getMaxListeners() - 1)
      callback()
    }
    socket.setMaxListeners(socket.getMaxListeners() + 1)
    response.on('close', finish)
    socket.on('close', finish)
  }
}
