import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { registerDetached, type WebSocket } from '../../lib/compat/websocket.js'
import { outermostOf } from '../../lib/contracts/groups.js'
import { isolatedFrom } from '../../lib/contracts/isolation.js'
import { closing } from '../../lib/contracts/lifecycle.js'
import { isSocketRoute } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { toBytes } from '../../lib/core/options.js'
import { missingPeer, refuseOldPeer } from '../../lib/core/peers.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { socketsOf } from './connection.js'
import { addReplyHeaders, originCheck, prepareHandshake } from './handshake.js'
import type { Settings } from './options.js'
import { outboxOf } from './outbox.js'
import { answerPings, keepAlive } from './pings.js'
import { ownRoute, type OwnRoute } from './routes.js'
import { handleUpgrades } from './upgrade-listener.js'

/** The servers whose upgrades are handled. Sibling scopes may each have a registration, and the first routes for all. */
const handledServers = new WeakSet<object>()

/** Registers @fastify/websocket. Without that package, only a socket route is an error. */
export async function addSockets(app: FastifyInstance, settings: Settings): Promise<void> {
  refuseOwnServerOfApp(app)
  if (app.hasDecorator('websocketServer')) {
    throw new IrisError(
      'IRIS_PLUGIN_ORDER',
      "'realtime' registers @fastify/websocket itself. Remove your registration: routes with { websocket: true } keep working.",
    )
  }
  let peer
  try {
    refuseOldPeer('@fastify/websocket', 'A WebSocket route')
    peer = await import('@fastify/websocket').catch(missingPeer('@fastify/websocket', 'A WebSocket route'))
  } catch (error) {
    if (error instanceof IrisError) return refuseSockets(app, error)
    throw error
  }

  /** By the `wsHandler` that marks each as a socket route. It is never called. */
  const ownRoutes = new Map<unknown, OwnRoute>()
  socketsOf.set(app, (declared) => {
    const own = ownRoute(declared, settings)
    declared.route.wsHandler = () => undefined
    ownRoutes.set(declared.route.wsHandler, own)
    return own.serve
  })

  // Between these two hooks, the plugin gives each route a handler that upgrades at once. Only its own routes keep that.
  let handler: RouteOptions['handler']
  let hasSocketRoutes = false
  const { maxSize, closeTimeout, compress, heartbeat } = settings
  const options = { maxPayload: toBytes(maxSize), closeTimeout, perMessageDeflate: compress, autoPong: false }
  app.addHook('onRoute', (route) => void (handler = route.handler))
  const routeHandshake = await registerDetached((server) =>
    app.register(peer.default, {
      options: { ...options, server },
      errorHandler,
      preClose: async () => stop(),
    }),
  )
  app.addHook('onRoute', (route) => {
    if (!isSocketRoute(route)) return void (route.handler = handler)
    hasSocketRoutes = true
    const own = ownRoutes.get(route.wsHandler)
    addRouteHooks(route, 'onRequest', 'first', originCheck((own ?? settings).origins))
    if (own !== undefined) route.handler = handler
    else addRouteHooks(route, 'preHandler', 'last', async (_request, reply) => prepareHandshake(reply))
  })
  if (!handledServers.has(app.server)) handleUpgrades(app, routeHandshake)
  handledServers.add(app.server)

  const server = app.websocketServer
  server.on('headers', addReplyHeaders).on('connection', answerPings)
  const stopPinging = keepAlive(server, heartbeat)
  /** Closes every socket with 1001. ws then answers each further handshake with 503. */
  function stop(): void {
    stopPinging()
    server.close()
    for (const socket of server.clients as Set<WebSocket>) {
      const sender = outboxOf.get(socket) ?? socket
      sender.close(1001, 'The server is shutting down')
      socket.resume()
    }
  }
  closing(app).signal.addEventListener('abort', stop)
  app.addHook('onReady', async () => {
    refuseOwnServerOfApp(app)
    for (const { compile } of ownRoutes.values()) compile()
    // A handshake arrives at the server of the outermost app.
    if (hasSocketRoutes && !handledServers.has(outermostOf(app).server))
      throw new IrisError(
        'IRIS_PLUGIN_ORDER',
        "A mounted app has WebSocket routes, so the app that listens needs the 'realtime' plugin too.",
      )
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

function refuseSockets(app: FastifyInstance, error: IrisError): void {
  socketsOf.set(app, () => {
    throw error
  })
  app.addHook('onRoute', (route) => {
    if (isSocketRoute(route)) throw error
  })
}

/** For a frame that breaks the protocol or the size limit, ws has begun to close with the right code. */
function errorHandler(error: Error & { code?: string }, socket: WebSocket, request: FastifyRequest): void {
  if (error.code?.startsWith('WS_ERR_') || socket.readyState !== socket.OPEN) {
    return request.log.info({ err: error }, 'A WebSocket ended with an error')
  }
  request.log.error({ err: error }, 'A WebSocket handler failed')
  socket.close(1011, 'Internal Server Error')
}
