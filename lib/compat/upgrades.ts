// Relies on: how Node treats a request with an Upgrade header once 'upgrade' has a listener. Up to
// Node 24 it hands over the socket with the body unread, and a server can be made to read the request
// again. Node 26 reads the body itself; there the option `shouldUpgradeCallback`, which a server keeps
// as a property, must decline the upgrade beforehand.
import type { IncomingMessage } from 'node:http'
import type { Server, Socket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import { IrisError } from '../core/errors.js'
import { hasBody } from './bodies.js'
import { currentResponse, type HttpServer } from './node-http.js'

type UpgradeTest = (request: IncomingMessage) => boolean
type UpgradingServer = Server & { shouldUpgradeCallback?: UpgradeTest }

/** Node 24 has the callback too, but drops a request that is pipelined behind a declined one. */
const MUST_DECLINE = parseInt(process.versions.node) > 24

/**
 * Has the server treat a request that fails the test as an ordinary one, where Node must be told
 * beforehand. Elsewhere the request reaches the 'upgrade' listener, which calls `serveAsOrdinary`.
 */
export function limitUpgrades(server: UpgradingServer, test: UpgradeTest): void {
  if (!MUST_DECLINE) return
  const previous = server.shouldUpgradeCallback?.bind(server)
  server.shouldUpgradeCallback = (request) => (previous?.(request) ?? true) && test(request)
}

/** For a server that forwards 'upgrade' to `main`: while that is its only listener, `main` decides. */
export function inheritUpgradeLimit(server: Server, main: UpgradingServer): void {
  const isForwarding = (): boolean =>
    server.listenerCount('upgrade') === 1 && main.listenerCount('upgrade') > 0
  limitUpgrades(server, (request) => !isForwarding() || (main.shouldUpgradeCallback?.(request) ?? true))
}

/**
 * Takes the arguments of an 'upgrade' event, and has the server read the request again without its
 * Upgrade header. Throws if Node has consumed the body. The caller must listen for the socket's errors.
 */
export function serveAsOrdinary(request: IncomingMessage, socket: Socket, head: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = request
  const { server } = socket as { server?: HttpServer }
  if (server === undefined || request.readableLength > 0 || (MUST_DECLINE && hasBody(request))) {
    throw new IrisError(
      'IRIS_COMPAT',
      `Node ${process.version} has read the body of a request whose upgrade is not wanted. ` +
        "Instead of forwarding 'upgrade' from your own server, give it to app.run as { server }, or decline in its shouldUpgradeCallback.",
    )
  }
  // Node drops headers beyond its count, and without one of those the body could be read as a request.
  if (server.maxHeadersCount !== 0 && rawHeaders.length / 2 >= (server.maxHeadersCount ?? 1000))
    return void socket.destroy()
  const lines = rawHeaders.flatMap((name, index) =>
    index % 2 === 1 || name.toLowerCase() === 'upgrade' ? [] : `${name}:${rawHeaders[index + 1]}\r\n`,
  )
  const text = `${method} ${url} HTTP/${httpVersion}\r\n${lines.join('')}\r\n`
  socket.unshift(Buffer.concat([Buffer.from(text, 'latin1'), head]))
  afterEarlierResponses(socket, () =>
    server.emit(server instanceof TlsServer ? 'secureConnection' : 'connection', socket),
  )
}

/** Waits for the responses to requests that were pipelined before the upgrade. A lost connection ends the wait. */
export function afterEarlierResponses(socket: Socket, next: () => void): void {
  const earlier = currentResponse(socket)
  if (earlier === undefined) return next()
  // Node has taken its own listeners off the socket, and a streamed response would wait for ever.
  const onDrain = (): boolean => earlier.emit('drain')
  socket.on('drain', onDrain)
  earlier.once('close', () => {
    // The last response has started the keep-alive timer.
    socket.off('drain', onDrain).setTimeout(0)
    // Node resumes a socket that it had paused for a slow reader, and what flowed since then is lost.
    if (socket.readableFlowing) socket.destroySoon()
    else if (socket.writable) afterEarlierResponses(socket, next)
  })
}
