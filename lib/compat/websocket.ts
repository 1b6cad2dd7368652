// Relies on: @fastify/websocket needs no more of its option `server` than an emitter of 'upgrade', at
// which `injectWS` arrives too, with no `socket`; it gives the socket a response at once; its `onRoute`
// hook replaces every route's handler. `handleUpgrade` of ws reads `options.maxPayload`, and calls back at once.
import type { FastifyReply } from 'fastify'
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
  on(event: 'error', listener: (error: Error) => void): unknown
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
  emit(event: 'connection', socket: WebSocket, request: IncomingMessage): unknown
  handleUpgrade(
    request: IncomingMessage,
    socket: Socket,
    head: Buffer,
    open: (socket: WebSocket) => void,
  ): void
  close(): void
}

/** Routes a handshake through the app. It takes the arguments of a server's 'upgrade' event. */
export type HandshakeRouter = (request: IncomingMessage, socket: Socket, head: Buffer) => void

const NO_BYTES = Buffer.alloc(0)

/**
 * Calls `register` with a value for the plugin's option `server`, so that the plugin gets only the
 * requests that are given to the returned function. On `app.server` it would take every upgrade.
 */
export async function registerDetached(register: (server: Server) => unknown): Promise<HandshakeRouter> {
  const emitter = new EventEmitter()
  emitter.on('upgrade', (request: IncomingMessage, socket: Socket) => void (request.socket ??= socket))
  await register(emitter as Server)
  if (emitter.listenerCount('upgrade') !== 2)
    throw new IrisError(
      'IRIS_COMPAT',
      "@fastify/websocket upgrades in an unknown way. Install a version in the range of fastify-iris's peerDependencies.",
    )
  return (request, socket, head) => {
    // The plugin stops listening when the app closes.
    if (emitter.listenerCount('upgrade') === 1) return void socket.destroy()
    if (head.length > 0) socket.unshift(head)
    emitter.emit('upgrade', request, socket, NO_BYTES)
    // Node has let go of the connection, so nothing else would close it after a refusal.
    currentResponse(socket)?.once('finish', () => socket.destroySoon())
  }
}

/** Upgrades with a size limit of its own, where ws has one for the whole server. ws itself refuses a faulty handshake. */
export function upgrade(
  server: WebSocketServer,
  reply: FastifyReply,
  maxPayload: number,
): WebSocket | undefined {
  const { raw } = reply.hijack().request
  const usual = server.options.maxPayload
  let opened: WebSocket | undefined
  server.options.maxPayload = maxPayload
  try {
    // The request's `socket` may be one that a test has given to `injectWS`.
    server.handleUpgrade(raw, reply.raw.socket!, NO_BYTES, (socket) => (opened = socket))
  } finally {
    server.options.maxPayload = usual
  }
  if (opened !== undefined) server.emit('connection', opened, raw)
  return opened
}
