import type {
  FastifyInstance,
  FastifyRequest,
  onRequestHookHandler,
  RouteOptions,
  RouteShorthandOptions,
} from 'fastify'
import { AsyncResource } from 'node:async_hooks'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { answered } from '../../lib/compat/reply-send.js'
import { upgraderOf, type WebSocket } from '../../lib/compat/websocket.js'
import { isSocketRoute } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { named, once } from '../../lib/core/helpers.js'
import { HttpError } from '../../lib/core/http-error.js'
import { checkOptions, refuseUnset, toBytes, withDefaults } from '../../lib/core/options.js'
import { originOf, schemeOf } from '../../lib/http/forwarded.js'
import { addRouteHooks, whenDone } from '../../lib/http/hooks.js'
import { OriginList } from '../../lib/http/origins.js'
import { honourRefusals } from '../../lib/results/guard.js'
import { socketsOf, type Connection, type Serve, type SocketRoute } from './connection.js'
import { prepareHandshake } from './handshake.js'
import { codecFor } from './messages.js'
import {
  schemaRules,
  socketRules,
  type MessageSchemas,
  type Settings,
  type SocketOptions,
} from './options.js'
import { holdServices } from './producer.js'
import { SocketConnection, runHandler } from './socket-connection.js'

type Handler = RouteOptions['handler']

/** A route of `@Socket` or `app.socket`, as opposed to one with `{ websocket: true }`. */
interface OwnRoute {
  scope: FastifyInstance
  settings: Settings
  upgrade?: ReturnType<typeof upgraderOf>
}

const requireUpgrade: onRequestHookHandler = (request, _reply, done) => {
  if (request.ws) return done()
  // HTTP/2 forbids the header.
  const headers =
    request.raw.httpVersionMajor === 1 ? { upgrade: 'websocket', connection: 'upgrade' } : undefined
  done(new HttpError(426, 'This route speaks WebSocket only', { headers }))
}

/**
 * The socket routes of one registration. @fastify/websocket gives every route a handler that upgrades at
 * once. Ours get their own back and call that one when they are ready, and ordinary routes just get theirs back.
 */
export class SocketRoutes {
  /** Whether any route takes sockets. */
  isUsed = false
  readonly #handlers = new WeakMap<RouteOptions, Handler>()
  readonly #own = new WeakMap<object, OwnRoute>()
  readonly #waiting = new WeakMap<FastifyRequest, (socket: WebSocket) => void>()
  readonly #atStart: (() => unknown)[] = []

  constructor(readonly settings: Settings) {}

  /** Saves a route's handler, in an `onRoute` hook before that of @fastify/websocket. */
  remember(route: RouteOptions): void {
    this.#handlers.set(route, route.handler)
  }

  /** Puts the handler back, in an `onRoute` hook after that of @fastify/websocket. */
  restore(route: RouteOptions): void {
    const own = route.wsHandler && this.#own.get(route.wsHandler)
    const handler = this.#handlers.get(route)!
    if (own !== undefined) own.upgrade = upgraderOf(own.scope, handler, route.handler)
    if (isSocketRoute(route)) {
      this.isUsed = true
      addRouteHooks(route, 'onRequest', 'first', originCheck((own ?? this).settings.origins))
      if (own === undefined)
        return addRouteHooks(route, 'preHandler', 'last', async (_request, reply) => prepareHandshake(reply))
    }
    route.handler = handler
  }

  /** Stops the start on a schema that cannot work, once all shared schemas are known. */
  compile(): void {
    for (const step of this.#atStart) step()
  }

  declare({ route, scope, place, options, schemas }: SocketRoute): Serve {
    refuseUnset(place, schemas, ['receives', 'sends'])
    // The route would get the plugin's origins, which by default are none.
    const { origins } = this.settings
    if (typeof origins !== 'object' || origins.length > 0) refuseUnset(place, options, ['origins'])
    const own: OwnRoute = { scope, settings: withDefaults(this.settings, options) }
    const { maxSize, maxBuffered, closeTimeout } = own.settings
    const limits = { maxSize: toBytes(maxSize), maxBuffered: toBytes(maxBuffered), closeTimeout }
    const codec = once(() => codecFor(schemas, scope, place))
    this.#atStart.push(codec)

    route.wsHandler = (socket, request) => this.#waiting.get(request)!(socket)
    this.#own.set(route.wsHandler, own)
    route.exposeHeadRoute = false
    route.schema = { hide: true, ...route.schema }
    addRouteHooks(route, 'onRequest', 'last', requireUpgrade)

    return async (reply, handle) => {
      await prepareHandshake(reply)
      // `handlerTimeout` may have answered meanwhile.
      if (reply.sent) return
      return new Promise((resolve) => {
        let hasOpened = false
        const open = (socket: WebSocket): void => {
          hasOpened = true
          const connection = new SocketConnection(socket, codec(), limits, reply.log)
          const handled = runHandler(connection, handle)
          // ws reports the close after Node does, and whoever waits for it may still need the services.
          holdServices(
            reply.request,
            connection.closed.then(() => nextTurn()),
            connection.signal,
          )
          resolve(handled)
        }
        this.#waiting.set(reply.request, AsyncResource.bind(open))
        // ws refuses a faulty handshake itself, and never calls `wsHandler`.
        whenDone(reply, () => hasOpened || resolve())
        own.upgrade!(reply, limits.maxSize)
      })
    }
  }
}

/** Refuses handshakes from other sites. Browsers send cookies with a WebSocket from any site, and apply no CORS to it. */
function originCheck(origins: Settings['origins']): onRequestHookHandler {
  const listed = new OriginList(typeof origins === 'object' ? origins : [])
  const allows =
    typeof origins === 'function' ? origins : (origin: string) => origins === '*' || listed.has(origin)
  return function checkOrigin(request, _reply, done) {
    const { origin } = request.headers
    // Only `true` counts, since the promise of an async test would let everyone in.
    if (
      !request.ws ||
      origin === undefined ||
      isSameOrigin(origin, request) ||
      allows(origin, request) === true
    )
      done()
    else done(new HttpError(403, 'Pages of this origin may not connect'))
  }
}

/** Behind a proxy that ends TLS, a plain request may well come from our own `https` page; never the reverse. */
function isSameOrigin(origin: string, request: FastifyRequest): boolean {
  if (origin === originOf('https', request.host)) return true
  return schemeOf(request) !== 'https' && origin === originOf('http', request.host)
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
  const [schemas, options] = [entriesIn(given, schemaRules), entriesIn(given, socketRules)]
  const others = Object.fromEntries(
    Object.entries(given).filter(([key]) => !(key in schemas || key in options)),
  )
  checkOptions(place, schemas, schemaRules)
  checkOptions(place, options, socketRules)
  const route: RouteOptions = {
    ...others,
    method: 'GET',
    url,
    handler: named<Handler>(handler.name || 'socket', (request, reply) =>
      serve(reply, (socket) => handler(socket, request)).then(() => answered(reply)),
    ),
  }
  honourRefusals(route)
  const serve = socketsOf.nearest(scope)!({ route, scope, place, options, schemas })
  scope.route(route)
}

function entriesIn(given: object, rules: object): object {
  return Object.fromEntries(Object.entries(given).filter(([key]) => key in rules))
}
