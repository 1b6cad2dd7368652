import type { FastifyInstance, FastifyReply } from 'fastify'
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import { writeHeldCookies } from '../../lib/compat/plugin-state.js'
import { rawRequestLike } from '../../lib/compat/raw-request.js'
import { flushSession } from '../../lib/contracts/forwarding.js'
import packages from '../../lib/core/packages.cjs'
import { whenDone } from '../../lib/http/hooks.js'
import { problemOf, toHttpError } from '../../lib/http/problem.js'

/** The request's headers, without those that describe the length and encoding of its body. */
export function withoutFraming(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const rest = { ...headers }
  for (const name of ['content-length', 'content-encoding', 'transfer-encoding']) delete rest[name]
  return rest
}

/** A copy of the raw request with other headers and another body. It ends with the reply. */
export function copyRequest(
  reply: FastifyReply,
  headers: IncomingHttpHeaders,
  body: Readable | Buffer[],
): IncomingMessage {
  // A parser that stops reading must not destroy the connection, since its error is still to be sent.
  const source = Array.isArray(body) ? body : body.iterator({ destroyOnReturn: false })
  const copy = rawRequestLike(reply.request, headers, source)
  whenDone(reply, () => {
    copy.aborted = !reply.raw.writableEnded
    copy.destroy()
    // An unread body would hold up the next request on this connection.
    if (!Array.isArray(body)) body.removeAllListeners('readable').resume()
  })
  return copy
}

/** Lets the router of `target` answer in this reply's place, once the session is saved. Headers that have been set so far are kept. */
export function redispatch(reply: FastifyReply, target: FastifyInstance, request: IncomingMessage): void {
  const saving = flushSession(reply)
  const route = (): void => {
    keepHeaders(reply)
    reply.raw.statusCode = 200
    reply.hijack()
    target.routing(request, reply.raw)
  }
  if (saving === undefined) return route()
  reply.hijack()
  saving.then(route).catch((error: unknown) => sendFailure(reply, error))
}

/** The reply is hijacked by now, so no error handler can answer. */
function sendFailure(reply: FastifyReply, thrown: unknown): void {
  const error = toHttpError(thrown)
  const { statusCode, headers } = error
  if (statusCode >= 500) reply.log.error({ err: thrown }, 'A request could not be passed on')
  if (reply.raw.headersSent) return void reply.raw.destroy()
  reply.raw.writeHead(statusCode, { ...headers, 'content-type': 'application/problem+json; charset=utf-8' })
  reply.raw.end(JSON.stringify(problemOf(error)))
}

function keepHeaders(reply: FastifyReply): void {
  const response = reply.raw
  writeHeldCookies(reply)
  for (const [name, value] of Object.entries(reply.getHeaders())) {
    if (value !== undefined) response.setHeader(name, value)
  }
  const cookies = (): string[] => [response.getHeader('set-cookie') ?? []].flat() as string[]
  const earlier = cookies()
  // A Set-Cookie of the target replaces the header of the raw response, so the earlier cookies are put back.
  if (earlier.length > 0)
    packages.onHeaders()(response, () =>
      response.setHeader('set-cookie', [...new Set([...earlier, ...cookies()])]),
    )
}
