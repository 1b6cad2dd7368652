// The headers of an answer that may be given again to another request.
import type { FastifyReply } from 'fastify'
import type { OutgoingHttpHeaders } from 'node:http'
import { interceptSend } from '../compat/reply-send.js'
import { namesIn } from './headers.js'

/** Headers that belong to one response, whoever set them. */
const NEVER_STORED =
  /^(?:set-cookie|date|age|content-length|connection|keep-alive|transfer-encoding|trailer|te|upgrade|proxy-.*)$/

/** Headers that describe the body. Their final values are stored, since `onSend` hooks may change the body. */
const BODY_HEADERS = ['content-type', 'content-encoding', 'etag', 'vary']

/**
 * Returns a function that lists the headers which the handler has set. Those of hooks, such as CORS
 * headers or a request's id, are left out: the hooks run again for each request.
 */
export function watchHeaders(reply: FastifyReply): () => OutgoingHttpHeaders {
  const before = reply.getHeaders()
  let atSend = before
  interceptSend(reply, (payload) => {
    if (payload !== undefined) atSend = reply.getHeaders()
    return false
  })
  return () => {
    const perConnection = namesIn(atSend.connection)
    const own: OutgoingHttpHeaders = {}
    for (const name in atSend) {
      if (atSend[name] !== before[name] && !NEVER_STORED.test(name) && !perConnection.includes(name))
        own[name] = atSend[name]
    }
    for (const name of BODY_HEADERS) if (reply.hasHeader(name)) own[name] = reply.getHeader(name)
    return own
  }
}
