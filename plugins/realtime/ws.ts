// The part of ws that is used here. It is spelled out so that our typings do not need an optional peer's.

export interface WebSocket {
  readonly OPEN: number
  readonly readyState: number
  readonly bufferedAmount: number
  readonly isPaused: boolean
  readonly protocol: string
  on(event: 'message', listener: (bytes: Buffer, isBinary: boolean) => void): unknown
  on(event: 'close', listener: (code: number, reason: Buffer) => void): unknown
  on(event: 'pong', listener: () => void): unknown
  send(data: string | Uint8Array, onSent: () => void): void
  ping(): void
  pause(): void
  resume(): void
  close(code: number, reason: string): void
  terminate(): void
}

export interface WebSocketServer {
  readonly clients: ReadonlySet<WebSocket>
  readonly options: { maxPayload?: number | undefined }
  on(event: 'connection', listener: (socket: WebSocket) => void): unknown
  close(): void
}
