import type { FastifyReply } from 'fastify'

/**
 * Gives a function that tells whether user code has replied since this call. `reply.sent` cannot:
 * it stays false while an asynchronous `onSend` hook, such as compression, holds the payload.
 */
export function watchReply(reply: FastifyReply): () => boolean {
  let called = false
  const send = reply.send.bind(reply)
  reply.send = (payload?: unknown) => {
    called = true
    return send(payload)
  }
  return () => called || reply.sent || reply.raw.headersSent
}
