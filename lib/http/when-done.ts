import type { FastifyReply } from 'fastify'
import type { Http2ServerResponse } from 'node:http2'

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
