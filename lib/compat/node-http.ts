// Relies on: a socket of Node's HTTP/1 server shows its parser and current response, and a TLS socket
// the TCP socket under it; `shouldKeepAlive` decides a response's Connection header; a server keeps its
// options as properties that may be changed; its `close` calls `closeIdleConnections`; and it
// begins to enforce its request timeouts at its 'listening' event. A socket remembers its peer's address once
// that has been read. Fastify serves through a listener for 'request', which may be taken off and put back.
// Reading this state at shutdown spares every request a listener.
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { Socket, type Server } from 'node:net'
import { IrisError } from '../core/errors.js'
import { once } from '../core/helpers.js'
import { http } from '../core/node-modules.js'

interface HttpSocket extends Socket {
  _httpMessage?: ServerResponse | null
  /** Null once the connection is upgraded, and absent for HTTP/2. */
  parser?: { incoming: IncomingMessage | null } | null
  _parent?: Socket | null
}

const LIMITS = [
  'timeout',
  'keepAliveTimeout',
  'requestTimeout',
  'headersTimeout',
  'connectionsCheckingInterval',
  'maxRequestsPerSocket',
  'maxHeadersCount',
  'maxHeaderSize',
  'requireHostHeader',
  'joinDuplicateHeaders',
] as const

/** A server of node:http, node:https or node:http2. One that speaks only HTTP/2 lacks most of these members. */
export type HttpServer = Server &
  Partial<Record<(typeof LIMITS)[number], number | null>> & {
    closeIdleConnections?: () => void
    closeAllConnections?: () => void
  }

const changed = (): IrisError =>
  new IrisError(
    'IRIS_COMPAT',
    `Node ${process.version} keeps the state of HTTP connections in an unknown way.`,
  )

/** Throws unless an unconnected server, socket and response have the members that this file uses. */
export const checkHttpInternals = once((): void => {
  const [server, socket] = [http.createServer(), new Socket() as HttpSocket]
  server.emit('connection', socket)
  const response = new http.ServerResponse(new http.IncomingMessage(socket))
  response.assignSocket(socket)
  const isKnown =
    socket.parser?.incoming === null &&
    currentResponse(socket) === response &&
    'shouldKeepAlive' in response &&
    LIMITS.every((key) => key in server)
  socket.destroy()
  if (!isKnown) throw changed()
})

/** False for HTTP/2, and once the connection is upgraded. */
export function speaksHttp1(socket: HttpSocket): boolean {
  return Boolean(socket.parser)
}

/** The response that is being written to the socket. Those of pipelined requests wait behind it. */
export function currentResponse(socket: HttpSocket): ServerResponse | undefined {
  return socket._httpMessage ?? undefined
}

/** The current response, unless a pipelined request has begun after it. */
export function finalResponse(socket: HttpSocket): ServerResponse | undefined {
  const response = currentResponse(socket)
  return response?.req === socket.parser?.incoming ? response : undefined
}

/** Unlike a header, this can be undone, and leaves alone a Connection header that the app sets. */
export function setKeepAlive(response: ServerResponse, keepAlive: boolean): void {
  response.shouldKeepAlive = keepAlive
}

/** The socket of the 'connection' event, for one of the 'secureConnection' event. */
export function tcpSocketOf({ _parent }: HttpSocket): Socket {
  if (!_parent) throw changed()
  return _parent
}

/** Gives a server the timeouts and header limits of another. */
export function copyLimits(from: HttpServer, to: HttpServer): void {
  for (const key of LIMITS) if (from[key] !== undefined) to[key] = from[key]
}

/** Makes the server notice a request that is too slow within 1.5 times its limit. By default Node looks every 30 s. */
export function enforceTimeoutsPromptly(server: HttpServer): void {
  // Node swaps the two limits where the headers have longer than the whole request.
  if (server.requestTimeout)
    server.headersTimeout = Math.min(server.headersTimeout ?? 0, server.requestTimeout)
  const shortest = server.headersTimeout || server.requestTimeout
  if (shortest)
    server.connectionsCheckingInterval = Math.min(server.connectionsCheckingInterval ?? 30_000, shortest / 2)
}

/** Makes a server that is handed its connections, and never listens, enforce its request timeouts until its `close`. */
export function startTimeoutChecks(server: HttpServer): void {
  server.emit('listening')
}

/**
 * Turns off `closeIdleConnections`, and returns the original. Node and Fastify call it on close, and it
 * cuts a response that is ended but not yet sent.
 */
export function disableIdleClosing(server: HttpServer): { closeIdle: () => void; restore: () => void } {
  const original = server.closeIdleConnections?.bind(server)
  server.closeIdleConnections = () => undefined
  return { closeIdle: () => original?.(), restore: () => (server.closeIdleConnections = original) }
}

/** Lets a request reach the server's listeners only if it passes the test. Returns a callback that ends this. */
export function gateRequests(
  server: HttpServer,
  admits: (request: IncomingMessage, response: ServerResponse) => boolean,
): () => void {
  const handlers = server.listeners('request') as RequestListener[]
  const gate: RequestListener = (request, response) => {
    if (admits(request, response)) for (const handler of handlers) handler.call(server, request, response)
  }
  server.removeAllListeners('request').on('request', gate)
  return () => {
    server.off('request', gate)
    for (const handler of handlers) server.on('request', handler)
  }
}

/**
 * Node cannot read a peer's address after a reset. Code that counts by `request.ip` would then fail, or count a
 * client as another. So a connection whose address is gone already is dropped. A Unix socket has none at either end.
 */
export function cachePeerAddress(socket: Socket): void {
  if (socket.remoteAddress === undefined && socket.localAddress !== undefined) socket.destroy()
}
