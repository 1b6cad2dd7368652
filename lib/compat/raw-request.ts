// Relies on: `app.routing` and Fastify's `request` read only the listed members of a raw request, and take
// `url` and `originalUrl` from it; and a `ServerResponse` that is given a socket by `assignSocket` works as
// Node's own do, also if that socket is only a writable stream.
import type { FastifyRequest } from 'fastify'
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http'
import type { Server, Socket } from 'node:net'
import { Readable, Writable } from 'node:stream'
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
  return asRequest(Readable.from(body, { objectMode: false }), {
    ...{ method, url, originalUrl, headers, socket, rawHeaders },
    ...{ httpVersion, httpVersionMajor, httpVersionMinor },
  })
}

function asRequest(body: Readable, members: object): IncomingMessage {
  // A real request does not throw an error that nobody listens for.
  return Object.assign(body.on('error', ignore), members, { aborted: false }) as IncomingMessage
}

export interface InnerRequest {
  method: string
  url: string
  headers: IncomingHttpHeaders
  body: Buffer | undefined
}

/**
 * A request and a response for `app.routing`. The request has the socket of `outer`, and so its address and
 * certificate, which `inject` cannot give it. The response's body goes to `onData`, and it closes once it has
 * ended or is destroyed.
 */
export function innerExchange(
  { raw: outer }: FastifyRequest,
  { method, url, headers, body }: InnerRequest,
  onData: (chunk: Uint8Array) => void,
): { request: IncomingMessage; response: ServerResponse } {
  // The response is one of HTTP/1, whatever the connection speaks.
  const httpVersionMinor = outer.httpVersion === '1.0' ? 0 : 1
  // `request.signal` aborts when the request closes, so it stays open once its body is read.
  const request = asRequest(new Readable({ read: ignore, autoDestroy: false }), {
    method,
    url,
    headers,
    socket: outer.socket,
    rawHeaders: Object.entries(headers).flat(),
    httpVersion: `1.${httpVersionMinor}`,
    httpVersionMajor: 1,
    httpVersionMinor,
    complete: true,
  })
  if (body !== undefined) request.push(body)
  request.push(null)

  const response = new http.ServerResponse(request)
  const sink = new Writable({ write: (_chunk, _encoding, done) => done(), ...UNBUFFERED }).on('error', ignore)
  response.assignSocket(Object.assign(sink, { setTimeout: ignore, setNoDelay: ignore }) as unknown as Socket)
  // Until a header has been set, `getHeader` does not see those that are given to `writeHead`.
  response.setHeader('connection', 'close')
  for (const name of ['write', 'end'] as const) {
    const send = response[name].bind(response) as (...args: unknown[]) => never
    response[name] = (...args: unknown[]) => {
      const [chunk, encoding] = args
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding as BufferEncoding) : chunk
      if (bytes instanceof Uint8Array && !response.writableEnded) onData(bytes)
      return send(...args)
    }
  }
  // A stream that is destroyed inside a write's callback makes an error, with its costly stack.
  response.once('finish', () => process.nextTick(() => sink.destroy()))
  response.once('close', () => Object.assign(request, { aborted: !response.writableEnded }).destroy())
  return { request, response }
}

const ignore = (): undefined => undefined

/** Only a server passes its socket's `drain` on to the response, so a write must never ask to wait for one. */
const UNBUFFERED = { highWaterMark: Number.MAX_SAFE_INTEGER, decodeStrings: false }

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
