import type websocket from '@fastify/websocket'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import { onSecondaryServer } from '../../lib/compat/app-server.js'
import { hasBody } from '../../lib/compat/bodies.js'
import { perApp } from '../../lib/compat/scopes.js'
import {
  afterEarlierResponses,
  inheritUpgradeLimit,
  limitUpgrades,
  serveAsOrdinary,
} from '../../lib/compat/upgrades.js'
import {
  registerDetached,
  type HandshakeRouter,
  type WebSocket,
  type WebSocketServer,
} from '../../lib/compat/websocket.js'
import { appMountOf, outermostOf } from '../../lib/contracts/groups.js'
import { isIsolated, isolatedFrom } from '../../lib/contracts/isolation.js'
import { closing } from '../../lib/contracts/lifecycle.js'
import { lookUp, type TableRoute } from '../../lib/contracts/route-table.js'
import { isSocketRoute } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { toBytes } from '../../lib/core/options.js'
import { missingPeer, refuseOldPeer } from '../../lib/core/peers.js'
import { socketsOf } from './connection.js'
import { addReplyHeaders } from './handshake.js'
import type { Settings } from './options.js'
import { outboxOf } from './outbox.js'
import { SocketRoutes } from './routes.js'

const SERVER_ERROR = 'HTTP/1.1 500 Internal Server Error\r\nConnection: close\r\nContent-Length: 0\r\n\r\n'

const MAX_UNSENT_PONGS = 64

/** Whether a registration handles the server's upgrades. Sibling scopes may each have one, and the first routes for all. */
const upgradeState = perApp(() => ({ isHandled: false }))

/** Registers @fastify/websocket. Without that package, only a socket route is an error. */
export async function addSockets(app: FastifyInstance, settings: Settings): Promise<void> {
  refuseOwnServerOfApp(app)
  if (app.hasDecorator('websocketServer')) {
    throw new IrisError(
      'IRIS_PLUGIN_ORDER',
      "'realtime' registers @fastify/websocket itself. Remove your registration: routes with { websocket: true } keep working.",
    )
  }
  const peer = await loadPeer().catch((error: unknown) => {
    if (error instanceof IrisError) return error
    throw error
  })
  if (peer instanceof IrisError) return refuseSockets(app, peer)

  const routes = new SocketRoutes(settings)
  const options = {
    maxPayload: toBytes(settings.maxSize),
    closeTimeout: settings.closeTimeout,
    perMessageDeflate: settings.compress,
    autoPong: false,
  }
  app.addHook('onRoute', (route) => routes.remember(route))
  const routeHandshake = await registerDetached((server) =>
    app.register(peer.default, {
      options: { ...options, server },
      errorHandler,
      preClose: async () => stop(),
    }),
  )
  app.addHook('onRoute', (route) => routes.restore(route))
  if (!upgradeState(app).isHandled) handleUpgrades(app, routeHandshake)
  socketsOf.set(app, (declared) => routes.declare(declared))

  app.websocketServer.on('headers', addReplyHeaders)
  app.websocketServer.on('connection', answerPings)
  const stopPinging = keepAlive(app.websocketServer, settings.heartbeat)
  function stop(): void {
    stopPinging()
    goAway(app.websocketServer)
  }
  closing(app).signal.addEventListener('abort', stop)
  app.addHook('onReady', async () => {
    refuseOwnServerOfApp(app)
    routes.compile()
    if (routes.isUsed) checkMount(app)
  })
}

/** With `isolate`, both would answer each handshake, and ours would not serve the app's routes. */
function refuseOwnServerOfApp(app: FastifyInstance): void {
  if (!isolatedFrom.nearest(app)?.hasDecorator('websocketServer')) return
  throw new IrisError(
    'IRIS_ISOLATE',
    "'realtime' cannot share the server with the app's own @fastify/websocket. Remove 'realtime' until every socket route can move, and then the app's plugin.",
  )
}

/** A handshake has no body (RFC 6455, section 4.1). */
function isHandshake(request: IncomingMessage): boolean {
  return (
    request.method === 'GET' && request.headers.upgrade?.toLowerCase() === 'websocket' && !hasBody(request)
  )
}

/** With `isolate`, a handshake is ours only if its path may be a socket route's. The app may have sockets of its own. */
function handshakeTest(app: FastifyInstance): (request: IncomingMessage) => boolean {
  if (!isIsolated(app)) return isHandshake
  const mayBeOurs = (route: TableRoute | undefined): boolean =>
    route !== undefined &&
    isIsolated(route.scope) &&
    (isSocketRoute(route.options) || appMountOf(app).children.length > 0)
  return (request) =>
    isHandshake(request) &&
    lookUp({ server: app, headers: request.headers }, 'GET', request.url!).routes.some(mayBeOurs)
}

function destroyOnError(this: Socket): void {
  this.destroy()
}

/**
 * Routes handshakes. Any other request with an Upgrade header, such as the offer of h2c that Java's client
 * and `curl --http2` make, is served as an ordinary one, unless another 'upgrade' listener may want it.
 */
function handleUpgrades(app: FastifyInstance, routeHandshake: HandshakeRouter): void {
  const { server } = app
  upgradeState(app).isHandled = true
  const isOurs = handshakeTest(app)
  const isOnlyListener = (): boolean => server.listeners('upgrade').every((each) => each === onUpgrade)
  function onUpgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    // Node has taken its own listener off, and an error without one would end the process.
    socket.off('error', destroyOnError).on('error', destroyOnError)
    try {
      if (isOurs(request)) afterEarlierResponses(socket, () => routeHandshake(request, socket, head))
      else if (isOnlyListener()) serveAsOrdinary(request, socket, head)
    } catch (err) {
      app.log.error({ err }, 'A request with an Upgrade header failed')
      socket.end(SERVER_ERROR, () => socket.destroy())
    }
  }
  server.on('upgrade', onUpgrade)
  limitUpgrades(server, (request) => isOurs(request) || !isOnlyListener())
  onSecondaryServer(app, (secondary) => inheritUpgradeLimit(secondary, server))
  app.addHook('preClose', async () => void server.off('upgrade', onUpgrade))
}

function refuseSockets(app: FastifyInstance, error: IrisError): void {
  socketsOf.set(app, () => {
    throw error
  })
  app.addHook('onRoute', (route) => {
    if (isSocketRoute(route)) throw error
  })
}

async function loadPeer(): Promise<{ default: typeof websocket }> {
  const neededBy = 'A WebSocket route'
  refuseOldPeer('@fastify/websocket', neededBy)
  return import('@fastify/websocket').catch(missingPeer('@fastify/websocket', neededBy))
}

/** For a frame that breaks the protocol or the size limit, ws has begun to close with the right code. */
function errorHandler(error: Error & { code?: string }, socket: WebSocket, request: FastifyRequest): void {
  if (error.code?.startsWith('WS_ERR_') || socket.readyState !== socket.OPEN) {
    return request.log.info({ err: error }, 'A WebSocket ended with an error')
  }
  request.log.error({ err: error }, 'A WebSocket handler failed')
  socket.close(1011, 'Internal Server Error')
}

/** A handshake arrives at the server of the outermost app. */
function checkMount(app: FastifyInstance): void {
  if (upgradeState(outermostOf(app)).isHandled) return
  throw new IrisError(
    'IRIS_PLUGIN_ORDER',
    "A mounted app has WebSocket routes, so the app that listens needs the 'realtime' plugin too.",
  )
}

/** ws would queue a pong for each ping of a client that reads nothing. RFC 6455 lets the latest stand for all (section 5.5.3). */
function answerPings(socket: WebSocket): void {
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
function keepAlive(server: WebSocketServer, interval: number): () => void {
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

/** Closes every socket with 1001. ws then answers each further handshake with 503. */
function goAway(server: WebSocketServer): void {
  server.close()
  for (const socket of server.clients) {
    const sender = outboxOf.get(socket) ?? socket
    sender.close(1001, 'The server is shutting down')
    socket.resume()
  }
}
