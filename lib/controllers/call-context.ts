// An interceptor's `AsyncLocalStorage` ends with its `next()`, but a view, a stream or a producer of events runs later.
import type { FastifyReply } from 'fastify'
import type { AsyncResource } from 'node:async_hooks'

/**
 * Keeps a response that is still being written in the call's async context. A stream that has paused for a slow
 * client goes on at 'drain', and one that loses its client is destroyed at 'close'. Both come from the socket.
 */
export function continueIn(context: AsyncResource, { raw }: FastifyReply): void {
  const emit = raw.emit.bind(raw) as (name: string | symbol, ...args: unknown[]) => boolean
  function emitInContext(name: string | symbol, ...args: unknown[]): boolean {
    return name === 'drain' || name === 'close'
      ? context.runInAsyncScope(emit, undefined, name, ...args)
      : emit(name, ...args)
  }
  raw.emit = emitInContext
}
