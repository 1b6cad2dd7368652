import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2Session } from 'node:http2'
import type { Server, Socket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import {
  cachePeerAddress,
  currentResponse,
  disableIdleClosing,
  finalResponse,
  gateRequests,
  setKeepAlive,
  speaksHttp1,
  tcpSocketOf,
  type HttpServer,
} from '../../lib/compat/node-http.js'

interface Connection {
  /** The socket that speaks HTTP, which a TLS connection lacks until its handshake is done. */
  socket: Socket | undefined
  openedAt: number
  /** The response that is to close the connection. */
  last?: ServerResponse
  /** `bytesWritten` when the drain began. */
  writtenBefore?: number
  /** `bytesRead` when it last changed, and the time of that. */
  lastRead?: { bytes: number; at: number }
}

/** How long a new connection has to send its request, and a client to hang up after we have. */
const GRACE_MS = 250

/** The system may still hold much of a large response, and would drop it if the client wrote to a closed socket. */
const LARGE = { bytes: 16_384, graceMs: 5000 }

/** The open connections of one server, and the way to end them without losing a response. */
export class Connections {
  readonly #open = new Map<Socket, Connection>()
  readonly #sessions = new Set<Http2Session>()
  #isDraining = false
  #isClosing = false
  #closeIdle: (() => void) | undefined

  constructor(
    private readonly server: HttpServer,
    /** The server that accepts the connections: the same one, or a user's that speaks no HTTP. */
    private readonly listener: Server,
  ) {
    const isSecure = listener instanceof TlsServer
    listener.on('connection', (socket) => {
      // `realtime` has the server take a connection anew after an upgrade that it ignores.
      if (this.#open.has(socket)) return
      this.#open.set(socket, { socket: isSecure ? undefined : socket, openedAt: performance.now() })
      socket.on('close', () => this.#open.delete(socket))
      cachePeerAddress(socket)
    })
    listener.on('secureConnection', (socket: Socket) => {
      const connection = this.#connectionOf(socket)
      if (connection !== undefined) connection.socket = socket
      cachePeerAddress(socket)
    })
    server.on('session', (session: Http2Session) => {
      if (this.#isDraining) return session.close()
      this.#sessions.add(session)
      session.on('close', () => this.#sessions.delete(session))
    })
  }

  get isEmpty(): boolean {
    return this.#open.size === 0 && !this.#isClosing
  }

  /** Whether a client has just connected, so that its request is on the way. */
  get awaitsRequest(): boolean {
    return [...this.#open.values()].some(isNew)
  }

  /** Closes the listener. Returns a callback that restores the server, since a user's own may be used again. */
  stopAccepting(): () => void {
    const { server, listener } = this
    const { closeIdle, restore } = disableIdleClosing(server)
    this.#closeIdle = closeIdle
    if (listener.listening) {
      this.#isClosing = true
      listener.close(() => (this.#isClosing = false))
    }
    const removeGate = gateRequests(server, (request, response) => this.#admits(request, response))
    return () => {
      this.#isDraining = false
      restore()
      removeGate()
    }
  }

  /** Asks clients to send no more: GOAWAY for HTTP/2, and `Connection: close` on the last response for HTTP/1. */
  goAway(): void {
    this.#isDraining = true
    for (const connection of this.#open.values()) {
      const { socket } = connection
      connection.writtenBefore = socket?.bytesWritten
      const response = socket && finalResponse(socket)
      if (response !== undefined) markLast(connection, response)
    }
    for (const session of this.#sessions) session.close()
  }

  closeIdle(): void {
    for (const [raw, connection] of this.#open) {
      const { socket } = connection
      if (isNew(connection)) continue
      if (socket === undefined || (socket.writableFinished && hasGoneQuiet(connection, socket))) raw.destroy()
      else if (isIdle(socket) && !socket.writableEnded) socket.destroySoon()
    }
    // A user's server may have connections from before it was handed over.
    if (this.#open.size === 0) this.#closeIdle?.()
  }

  /** Destroys every connection, and counts those that were in use. */
  cut(): number {
    const inUse = [...this.#open.values()].filter(
      ({ socket }) =>
        socket !== undefined && !socket.destroyed && !socket.writableFinished && !isIdle(socket),
    )
    for (const [raw, { socket }] of this.#open) (socket ?? raw).destroy()
    this.server.closeAllConnections?.()
    return inUse.length
  }

  /** What Fastify's `forceCloseConnections` asks for: HTTP/2 and WebSockets still end in order. */
  cutHttp1(): void {
    for (const [raw, { socket }] of this.#open) if (socket === undefined || speaksHttp1(socket)) raw.destroy()
  }

  #connectionOf(socket: Socket): Connection | undefined {
    return this.#open.get(this.listener instanceof TlsServer ? tcpSocketOf(socket) : socket)
  }

  /** During the drain: whether to serve a request, whose response then closes the connection. */
  #admits(request: IncomingMessage, response: ServerResponse): boolean {
    const connection = request.httpVersionMajor === 1 ? this.#connectionOf(request.socket) : undefined
    if (connection === undefined) return true
    const { last } = connection
    // The client has been told that this request will not be answered, so it must not begin.
    if (last?.headersSent) return false
    if (last !== undefined) setKeepAlive(last, true)
    markLast(connection, response)
    return true
  }
}

function markLast(connection: Connection, response: ServerResponse): void {
  if (response.headersSent) return
  setKeepAlive(response, false)
  connection.last = response
}

function isIdle(socket: Socket): boolean {
  return speaksHttp1(socket) && currentResponse(socket) === undefined
}

function isNew({ socket, openedAt }: Connection): boolean {
  const isUnused = socket === undefined || (isIdle(socket) && socket.bytesWritten === 0)
  return isUnused && performance.now() - openedAt < GRACE_MS
}

/** Whether a client has had its time to hang up after us. Node would wait for ever on an idle HTTP/2 client. */
function hasGoneQuiet(connection: Connection, { bytesRead, bytesWritten }: Socket): boolean {
  if (connection.lastRead?.bytes !== bytesRead)
    connection.lastRead = { bytes: bytesRead, at: performance.now() }
  const isLarge = bytesWritten - (connection.writtenBefore ?? 0) > LARGE.bytes
  return performance.now() - connection.lastRead.at > (isLarge ? LARGE.graceMs : GRACE_MS)
}
