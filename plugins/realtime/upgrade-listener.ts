// Decides what becomes of a request with an Upgrade header, before it is routed.
import type { FastifyInstance } from 'fastify'
import type { IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import { onSecondaryServer } from '../../lib/compat/app-server.js'
import { hasBody } from '../../lib/compat/bodies.js'
import {
  afterEarlierResponses,
  inheritUpgradeLimit,
  limitUpgrades,
  serveAsOrdinary,
} from '../../lib/compat/upgrades.js'
import type { HandshakeRouter } from '../../lib/compat/websocket.js'
import { appMountOf } from '../../lib/contracts/groups.js'
import { isIsolated } from '../../lib/contracts/isolation.js'
import { possibleRoutes, type TableRoute } from '../../lib/contracts/route-table.js'
import { isSocketRoute } from '../../lib/contracts/routes.js'

const SERVER_ERROR = 'HTTP/1.1 500 Internal Server Error\r\nConnection: close\r\nContent-Length: 0\r\n\r\n'

function isOurs(app: FastifyInstance, request: IncomingMessage): boolean {
  const { method, headers, url } = request
  // A handshake has no body (RFC 6455, section 4.1).
  if (method !== 'GET' || headers.upgrade?.toLowerCase() !== 'websocket' || hasBody(request)) return false
  // With `isolate`, the app may have sockets of its own, so the path must be that of a socket route or a mount of ours.
  const mayBeOurs = ({ scope, options }: TableRoute): boolean =>
    isIsolated(scope) && (isSocketRoute(options) || appMountOf(app).children.length > 0)
  return !isIsolated(app) || possibleRoutes({ server: app, headers }, 'GET', url!).some(mayBeOurs)
}

function destroyOnError(this: Socket): void {
  this.destroy()
}

/**
 * Routes handshakes. Any other request with an Upgrade header, such as the offer of h2c that Java's client
 * and `curl --http2` make, is served as an ordinary one, unless another 'upgrade' listener may want it.
 */
export function handleUpgrades(app: FastifyInstance, routeHandshake: HandshakeRouter): void {
  const { server } = app
  const isOnlyListener = (): boolean => server.listeners('upgrade').every((each) => each === onUpgrade)
  function onUpgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    // Node has taken its own listener off, and an error without one would end the process.
    socket.off('error', destroyOnError).on('error', destroyOnError)
    try {
      if (isOurs(app, request)) afterEarlierResponses(socket, () => routeHandshake(request, socket, head))
      else if (isOnlyListener()) serveAsOrdinary(request, socket, head)
    } catch (err) {
      app.log.error({ err }, 'A request with an Upgrade header failed')
      socket.end(SERVER_ERROR, () => socket.destroy())
    }
  }
  server.on('upgrade', onUpgrade)
  limitUpgrades(server, (request) => isOurs(app, request) || !isOnlyListener())
  onSecondaryServer(app, (secondary) => inheritUpgradeLimit(secondary, server))
  app.addHook('preClose', async () => void server.off('upgrade', onUpgrade))
}
