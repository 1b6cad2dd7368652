// Relies on: `app.routing` and Fastify's `request` read only the listed members of a raw request, and take
// `url` and `originalUrl` from it; and a `ServerResponse` that is given a socket by `assignSocket` works as
// Node's own do.
import type { FastifyRequest } from 'fastify'
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http'
import type { Server, Socket } from 'node:net'
import { Readable } from 'node:stream'
import { IrisError } from '../core/errors.js'
import { http } from '../core/node-modules.js'

/** Changes the URL of a request that is about to be routed again. Its `originalUrl` stays. */
export function changeUrl(request: FastifyRequest, url: string): void {
  const { originalUrl } = request
  Object.assign(request.raw, { originalUrl, url })
  if (request.url !== url)
    throw new IrisError(
      'IRIS_COMPAT',
      `Fastify ${request.server.version} does not read request.url from the raw request.`,
    )
}

/** A stream that `app.routing` takes for this request, with other headers and another body. */
export function rawRequestLike(
  { raw, originalUrl }: FastifyRequest,
  headers: IncomingHttpHeaders,
  body: Iterable<Buffer> | AsyncIterable<Buffer>,
): IncomingMessage {
  const { method, url, socket, rawHeaders, httpVersion, httpVersionMajor, httpVersionMinor } = raw
  const copy = Object.assign(Readable.from(body, { objectMode: false }), {
    ...{ method, url, originalUrl, headers, socket, rawHeaders, aborted: false },
    ...{ httpVersion, httpVersionMajor, httpVersionMinor },
  })
  // A real request does not throw an error that nobody listens for.
  return copy.on('error', () => undefined) as unknown as IncomingMessage
}

/** A response for a request that Node handed over with its socket. The connection closes after it. */
export function responseOnSocket(request: IncomingMessage, socket: Socket): ServerResponse {
  const response = new http.ServerResponse(request)
  response.shouldKeepAlive = false
  response.assignSocket(socket)
  socket.on('error', () => socket.destroy())
  return response.on('finish', () => socket.destroySoon())
}

/**
 * Closes the responses that wait behind another on a connection when it ends, as Node 24 does. On earlier
 * versions they get no event, and so the streams that they send stay open.
 *
 * Relies on: `stream.finished` learns from `_closed` that a response has closed already.
 */
export function closeQueuedResponses(server: Server): void {
  const queues = new WeakMap<Socket, Set<ServerResponse>>()
  function close(response: ServerResponse): void {
    if (!response.closed) Object.assign(response.destroy(), { _closed: true }).emit('close')
  }
  server.on('request', ({ socket }: IncomingMessage, response: ServerResponse) => {
    if (response.socket !== null) return
    const queue = queues.get(socket) ?? new Set()
    if (!queues.has(socket)) socket.once('close', () => process.nextTick(() => queue.forEach(close)))
    queues.set(socket, queue.add(response))
    response.once('close', () => queue.delete(response))
  })
}
