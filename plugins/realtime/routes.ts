// The routes of `@Socket` and `app.socket`. Unlike one with `{ websocket: true }`, they upgrade when they are ready.
import type { FastifyInstance, FastifyRequest, RouteOptions, RouteShorthandOptions } from 'fastify'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { answered } from '../../lib/compat/reply-send.js'
import { upgrade } from '../../lib/compat/websocket.js'
import { IrisError } from '../../lib/core/errors.js'
import { named, once } from '../../lib/core/helpers.js'
import { checkOptions, refuseOption, refuseUnset, toBytes } from '../../lib/core/options.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { honourRefusals } from '../../lib/results/guard.js'
import { socketsOf, type Connection, type Serve, type SocketRoute } from './connection.js'
import { prepareHandshake, requireUpgrade } from './handshake.js'
import { codecFor } from './messages.js'
import {
  schemaRules,
  socketRules,
  type MessageSchemas,
  type Settings,
  type SocketOptions,
} from './options.js'
import { holdServices } from './producer.js'
import { SocketConnection } from './socket-connection.js'

/** What a registration knows of such a route. */
export interface OwnRoute {
  origins: Settings['origins']
  /** Throws for a schema that cannot work. Call it once all shared schemas are known. */
  compile: () => unknown
  serve: Serve
}

export function ownRoute({ route, scope, place, options }: SocketRoute, common: Settings): OwnRoute {
  refuseUnset(place, options, ['receives', 'sends'])
  const { response = {}, events } = route.schema ?? {}
  if (events !== undefined || Object.keys(response as object).some((status) => status.startsWith('2')))
    refuseOption(place, "a schema of a response or of events would filter no message. Give it as 'sends'.")
  // The route would get the plugin's origins, which by default are none.
  if (typeof common.origins !== 'object' || common.origins.length > 0)
    refuseUnset(place, options, ['origins'])
  const { origins = common.origins, maxSize = common.maxSize, maxBuffered = common.maxBuffered } = options
  const { closeTimeout } = common
  const limits = { maxSize: toBytes(maxSize), maxBuffered: toBytes(maxBuffered), closeTimeout }
  const codec = once(() => codecFor(options, scope, place))
  route.exposeHeadRoute = false
  route.schema = { hide: true, ...route.schema }
  addRouteHooks(route, 'onRequest', 'last', requireUpgrade)

  const serve: Serve = async (reply, handle) => {
    await prepareHandshake(reply)
    // `handlerTimeout` may have answered meanwhile.
    const socket = reply.sent ? undefined : upgrade(scope.websocketServer, reply, limits.maxSize)
    if (socket === undefined) return
    const connection = new SocketConnection(socket, codec(), limits, reply.log)
    const handled = connection.run(handle)
    // ws reports the close after Node does, and whoever waits for it may still need the services.
    holdServices(reply.request, connection.closed.then(nextTurn), connection.signal)
    return handled
  }
  return { origins, compile: codec, serve }
}

/** It runs once the socket is open. What it may return is as for a `@Socket` method. */
export type SocketHandler<Open = Connection> = (socket: Open, request: FastifyRequest) => unknown

export type SocketRouteOptions = Omit<RouteShorthandOptions, 'websocket'> & SocketOptions

/** Implements `app.socket`. */
export function addSocketRoute(
  scope: FastifyInstance,
  url: string,
  given: SocketRouteOptions & MessageSchemas,
  handler: SocketHandler<Connection<unknown>>,
): void {
  const place = `socket('${url}')`
  if (typeof handler !== 'function') throw new IrisError('IRIS_OPTION_INVALID', `${place} needs a handler.`)
  const { origins, maxSize, maxBuffered, receives, sends, ...others } = given
  checkOptions(place, { origins, maxSize, maxBuffered }, socketRules)
  checkOptions(place, { receives, sends }, schemaRules)
  const route: RouteOptions = {
    ...others,
    method: 'GET',
    url,
    handler: named<RouteOptions['handler']>(handler.name || 'socket', (request, reply) =>
      serve(reply, (socket) => handler(socket, request)).then(() => answered(reply)),
    ),
  }
  honourRefusals(route)
  const serve = socketsOf.nearest(scope)!({ route, scope, place, options: given })
  scope.route(route)
}
