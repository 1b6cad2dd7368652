import type { FastifyInstance, FastifyReply, RouteOptions } from 'fastify'
import { ScopeValue } from '../../lib/compat/scopes.js'
import type { AnySchema, Infer } from '../../lib/schemas/dialects/index.js'
import type { MessageSchemas, SocketOptions } from './options.js'

/** An open WebSocket. Iterate it for the client's messages; the loop ends when the socket closes. */
export interface Connection<Incoming = string | Buffer, Outgoing = unknown> extends AsyncIterable<Incoming> {
  /** Sends text, bytes, or anything else as JSON. Once the socket is closing, it does nothing. */
  send(message: Outgoing): void
  /** Resolves when all that was sent so far has left the process, or the socket has closed. */
  drained(): Promise<void>
  /** Closes the socket, with 1000 unless told otherwise. The reason is cut to 123 bytes. */
  close(code?: number, reason?: string): void
  /** Resolves when the socket has closed, whichever side did it. It never rejects. */
  readonly closed: Promise<{ code: number; reason: string }>
  /** Aborted when the socket has closed. */
  readonly signal: AbortSignal
  /** The first subprotocol that the client offered, or `''`. */
  readonly protocol: string
}

export type ConnectionFor<Receives, Sends> = Connection<
  Receives extends AnySchema ? Infer<Receives> : string | Buffer,
  Sends extends AnySchema ? Infer<Sends> : unknown
>

/** Upgrades the request and runs `handle`. It settles when that has. */
export type Serve = (
  reply: FastifyReply,
  handle: (connection: Connection<unknown>) => unknown,
) => Promise<void>

export interface SocketRoute {
  /** Not yet declared. Its handler is to call the `Serve`. */
  route: RouteOptions
  scope: FastifyInstance
  place: string
  options: SocketOptions & MessageSchemas
}

/** Declares a socket route. The plugin sets it, so that the decorators need not import the plugin. */
export const socketsOf = new ScopeValue<(declared: SocketRoute) => Serve>()
