import type { FastifyInstance, FastifyReply } from 'fastify'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { checkOptions, withDefaults } from '../../lib/core/options.js'
import { dispatch } from '../../lib/results/send.js'
import type { AnySchema } from '../../lib/schemas/dialects/index.js'
import binding from '../binding/index.js'
import routing from '../routing/index.js'
import type { ConnectionFor } from './connection.js'
import { events, type EventContext, type EventProducer, type EventsOptions } from './events.js'
import { defaults, rules, type MessageSchemas, type RealtimeOptions, type SocketOptions } from './options.js'
import { addSocketRoute, type SocketHandler, type SocketRouteOptions } from './routes.js'
import { addSockets } from './sockets.js'

export { Connection, Events, Socket } from './decorators.js'
export type { ServerEvent } from './event-text.js'
export { events, type EventContext, type EventsOptions, type RealtimeOptions, type SocketOptions }

declare module 'fastify' {
  interface FastifyInstance {
    /**
     * Adds a WebSocket route. The options are Fastify's for a route, those of `@Socket`, and the
     * schemas of its messages.
     *
     * @example
     * app.socket('/echo', { receives: Say }, async (socket) => {
     *   for await (const message of socket) socket.send(message)
     * })
     */
    socket<
      Receives extends AnySchema | undefined = undefined,
      Sends extends AnySchema | undefined = undefined,
    >(
      path: string,
      options: SocketRouteOptions & MessageSchemas<Receives, Sends>,
      handler: SocketHandler<ConnectionFor<Receives, Sends>>,
    ): this
    socket(path: string, handler: SocketHandler): this
  }
  interface FastifySchema {
    /** The schemas of a feed's events by name, as `@Events` gives them. */
    events?: Record<string, AnySchema>
  }
  interface FastifyReply {
    /**
     * Sends server-sent events, as the `events` result does.
     *
     * @example
     * app.get('/news', (request, reply) => reply.events(({ signal }) => news.follow(signal)))
     */
    events(producer: EventProducer, options?: EventsOptions): this
  }
}

/** WebSocket routes, and server-sent events for plain routes. */
export default definePlugin<RealtimeOptions>(
  'realtime',
  { once: true, needs: [routing, binding] },
  async (app, options) => {
    checkOptions('realtime', options, rules)
    await addSockets(app, withDefaults(defaults, options))
    app.decorate('socket', function (this: FastifyInstance, path: string, first: object, second?: object) {
      const [given, handler] = typeof first === 'function' ? [{}, first] : [first, second]
      addSocketRoute(this, path, given, handler as SocketHandler<unknown>)
      return this
    })
    app.decorateReply(
      'events',
      function (this: FastifyReply, producer: EventProducer, given?: EventsOptions) {
        events(producer, given)[dispatch](this.request, this)
        return this
      },
    )
  },
)
