import type { FastifyReply } from 'fastify'

/**
 * Keeps a reply for an answer that is on its way, until the returned function is called. Fastify
 * sends an empty body when an async handler ends before the headers have gone out. Errors pass.
 */
export function holdReply(reply: FastifyReply): () => void {
  let isHeld = true
  const send = reply.send.bind(reply)
  reply.send = (payload?: unknown) => {
    if (payload instanceof Error) isHeld = false
    if (!isHeld) return send(payload)
    if (payload !== undefined) reply.log.warn('A second reply to this request was dropped')
    return reply
  }
  return () => {
    isHeld = false
  }
}
