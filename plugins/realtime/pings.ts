import type { WebSocket, WebSocketServer } from '../../lib/compat/websocket.js'

const MAX_UNSENT_PONGS = 64

/** ws would queue a pong for each ping of a client that reads nothing. RFC 6455 lets the latest stand for all (section 5.5.3). */
export function answerPings(socket: WebSocket): void {
  let unsent = 0
  let latest: Buffer | undefined
  function answer(data: Buffer): void {
    latest = unsent < MAX_UNSENT_PONGS ? undefined : data
    if (latest !== undefined) return
    unsent++
    socket.pong(data, false, () => {
      unsent--
      if (latest !== undefined) answer(latest)
    })
  }
  socket.on('ping', answer)
}

/** Pings every client, and drops those that have not answered the ping before. Returns a callback that stops it. */
export function keepAlive(server: WebSocketServer, interval: number): () => void {
  if (interval === 0) return () => undefined
  const silent = new WeakSet<WebSocket>()
  server.on('connection', (socket) => {
    const heard = (): void => void silent.delete(socket)
    // On a slow line, a pong may wait behind messages.
    socket.on('pong', heard)
    socket.on('message', heard)
  })
  const timer = setInterval(() => {
    for (const socket of server.clients) {
      // The pong of a paused socket would not be read.
      if (socket.isPaused) silent.delete(socket)
      else if (silent.has(socket)) socket.terminate()
      else silent.add(socket)
      if (socket.readyState === socket.OPEN) socket.ping()
    }
  }, interval)
  timer.unref()
  return () => clearInterval(timer)
}
