import {
  explicitRoutes,
  recorder,
  routeOptions,
  type EventsDecorator,
  type RouteDecorator,
} from '../../lib/controllers/decorators.js'
import type { EndpointKind } from '../../lib/controllers/endpoints.js'
import { defineArgument, type Argument } from '../../lib/controllers/sources.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord } from '../../lib/core/helpers.js'
import { checkOptions } from '../../lib/core/options.js'
import type { AnySchema, Infer } from '../../lib/schemas/dialects/index.js'
import { socketsOf, type Connection as OpenConnection, type ConnectionFor } from './connection.js'
import { schemaRules, socketRules, type MessageSchemas, type SocketOptions } from './options.js'

/**
 * Makes a method of any name a WebSocket route. Guards, arguments and `beginRequest` come before the
 * upgrade, and can refuse it. It needs the `realtime` plugin.
 *
 * @example
 * class Echo {
 *   @Socket('/echo')
 *   async echo(@Connection() socket: Connection) {
 *     for await (const message of socket) socket.send(message)
 *   }
 * }
 */
export function Socket<const Path extends string = ''>(
  path?: Path,
  options: SocketOptions = {},
): RouteDecorator<Path> {
  if (path !== undefined && typeof path !== 'string')
    throw new IrisError('IRIS_DECORATOR', '@Socket takes a path, and needs its parentheses: @Socket().')
  checkOptions('@Socket', options, socketRules)
  return recorder('Socket', explicitRoutes, { methods: ['GET'], path: path ?? '', kind: socketKind(options) })
}

/**
 * The socket of a `@Socket` method, with the schemas of its messages.
 *
 * @example
 * chat(@Connection({ receives: Say, sends: Said }) socket: Connection<Static<typeof Say>, Static<typeof Said>>) { ... }
 */
export function Connection<
  Receives extends AnySchema | undefined = undefined,
  Sends extends AnySchema | undefined = undefined,
>(schemas: MessageSchemas<Receives, Sends> = {}): Argument<ConnectionFor<Receives, Sends>> {
  checkOptions('@Connection', schemas, schemaRules)
  const misplaced = 'it takes a Connection(), which only a method under @Socket(path) has.'
  return defineArgument('Connection', { kind: 'channel', misplaced, options: schemas })
}

/** An open WebSocket. Iterate it for the client's messages; the loop ends when the socket closes. */
export type Connection<Incoming = string | Buffer, Outgoing = unknown> = OpenConnection<Incoming, Outgoing>

/**
 * The named events of a method that returns `events()`. The data of each is filtered by its schema, and sent as JSON.
 *
 * @example
 * class Invoices { @Events({ paid: Invoice, removed: Id }) GetFeed() { return events(...) } }
 */
export function Events<const Schemas extends Record<string, AnySchema>>(
  schemas: Schemas,
): EventsDecorator<{ [Name in keyof Schemas]: Infer<Schemas[Name]> }> {
  if (!isRecord(schemas))
    throw new IrisError('IRIS_DECORATOR', '@Events takes a schema for each name, as in { paid: Invoice }.')
  return recorder('Events', routeOptions, { schema: { events: schemas } })
}

function socketKind(options: SocketOptions): EndpointKind {
  return ({ route, scope, sources, place, fail }) => {
    const declare =
      socketsOf.nearest(scope) ??
      fail(
        'IRIS_PLUGIN_ORDER',
        "@Socket needs the 'realtime' plugin. Pass { realtime: true } to iris, or register it before the controllers.",
      )
    const [channel, another] = sources.filter((source) => source.kind === 'channel')
    if (another !== undefined) fail('IRIS_ARGUMENT', 'it takes Connection() twice. Keep one.')
    const index = sources.findIndex((source) => source === channel)
    const serve = declare({ route, scope, place, options: { ...options, ...channel?.options } })
    return (reply, args, method) =>
      serve(reply, (connection) => method(index === -1 ? args : args.with(index, connection)))
  }
}
