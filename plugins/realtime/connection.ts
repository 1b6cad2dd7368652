import type { StaticDecode, TSchema } from '@sinclair/typebox'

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
  Receives extends TSchema ? StaticDecode<Receives> : string | Buffer,
  Sends extends TSchema ? StaticDecode<Sends> : unknown
>
