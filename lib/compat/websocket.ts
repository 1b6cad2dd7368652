// Relies on: @fastify/websocket needs no more of its option `server` than an emitter of 'upgrade', at
// which `injectWS` arrives too, with no `socket`; it gives the socket a response at once; its `onRoute`
// hook replaces a route's handler by one that upgrades; and ws reads `options.maxPayload` in that call.
import type { FastifyInstance, FastifyReply, RouteOptions } from 'fastify'
import { EventEmitter } from 'node:events'
import type { IncomingMessage, Server } from 'node:http'
import type { Socket } from 'node:net'
import { IrisError } from '../core/errors.js'
import { currentResponse } from './node-http.js'

/** The part of a socket of ws that we use, spelled out so that our typings need no optional peer. */
export interface WebSocket {
  readonly OPEN: number
  readonly readyState: number
  readonly bufferedAmount: number
  readonly isPaused: boolean
  readonly protocol: string
  on(event: 'message', listener: (bytes: Buffer, isBinary: boolean) => void): unknown
  on(event: 'close', listener: (code: number, reason: Buffer) => void): unknown
  on(event: 'ping' | 'pong', listener: (data: Buffer) => void): unknown
  send(data: string | Uint8Array, onSent: () => void): void
  ping(): void
  pong(data: Buffer, isMasked: false, onSent: () => void): void
  pause(): void
  resume(): void
  close(code: number, reason: string): void
  terminate(): void
}

export interface WebSocketServer {
  readonly clients: ReadonlySet<WebSocket>
  readonly options: { maxPayload?: number | undefined }
  on(event: 'connection', listener: (socket: WebSocket) => void): unknown
  on(event: 'headers', listener: (lines: string[], request: IncomingMessage) => void): unknown
  close(): void
}

/** Routes a handshake through the app. It takes the arguments of a server's 'upgrade' event. */
export type HandshakeRouter = (request: IncomingMessage, socket: Socket, head: Buffer) => void

const changed = (): IrisError =>
  new IrisError(
    'IRIS_COMPAT',
    "@fastify/websocket upgrades in an unknown way. Install a version in the range of fastify-iris's peerDependencies.",
  )

/**
 * Calls `register` with a value for the plugin's option `server`, so that the plugin gets only the
 * requests that are given to the returned function. On `app.server` it would take every upgrade.
 */
export async function registerDetached(register: (server: Server) => unknown): Promise<HandshakeRouter> {
  const emitter = new EventEmitter()
  emitter.on('upgrade', (request: IncomingMessage, socket: Socket) => void (request.socket ??= socket))
  await register(emitter as Server)
  if (emitter.listenerCount('upgrade') !== 2) throw changed()
  return (request, socket, head) => {
    // The plugin stops listening when the app closes.
    if (emitter.listenerCount('upgrade') === 1) return void socket.destroy()
    emitter.emit('upgrade', request, socket, head)
    // Node has let go of the connection, so nothing else would close it after a refusal.
    currentResponse(socket)?.once('finish', () => socket.destroySoon())
  }
}

/**
 * Takes a route's handler from before and after the plugin's `onRoute` hook. Returns the function that
 * upgrades a request with a size limit of its own, where ws has one limit for the whole server.
 */
export function upgraderOf(
  scope: FastifyInstance & { websocketServer: WebSocketServer },
  before: RouteOptions['handler'],
  after: RouteOptions['handler'],
): (reply: FastifyReply, maxPayload: number) => void {
  const { options } = scope.websocketServer
  const shared = options.maxPayload
  if (before === after || shared === undefined) throw changed()
  return (reply, maxPayload) => {
    options.maxPayload = maxPayload
    try {
      after.call(scope, reply.request, reply)
    } finally {
      options.maxPayload = shared
    }
  }
}
