import {
  errorCodes,
  type FastifyInstance,
  type FastifyRequest,
  type preParsingHookHandler,
  type RouteOptions,
} from 'fastify'
import {
  hasBody,
  hasCatchAllParser,
  hasUnknownLength,
  noteIfEmpty,
  removeDefaultParsers,
  scopesWithCatchAll,
} from '../../lib/compat/bodies.js'
import { parsedBodyOf } from '../../lib/contracts/binding.js'
import { forwardedBodies } from '../../lib/contracts/forwarding.js'
import { mediaConfigOf } from '../../lib/contracts/media.js'
import { BODILESS, kOrigin, type RouteConfig } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { planOf, unsupported } from './body-plan.js'
import { kEarly, type BodyReader, type WithEarly } from './body-reader.js'
import { hasRawBody, keepRawBody } from './raw-body.js'

/** The scopes whose own catch-all parser gets every body but JSON and text. */
const proxyScopes = new WeakSet<FastifyInstance>()

/** Those, and the scopes that have removed our parser for one of their own, as that of a mounted app has. */
const unreadScopes = new WeakSet<FastifyInstance>()

export function leavesBodiesUnread(scope: FastifyInstance): boolean {
  return unreadScopes.has(scope)
}

/** One parser for every format. It is a pattern, so a parser that a user adds for an exact type comes first. */
export function addParser(app: FastifyInstance, reader: BodyReader): void {
  removeDefaultParsers(app)
  const { formats, parse } = reader
  const pattern = formats.pattern()
  app.addContentTypeParser(pattern, parse)

  // A pattern also comes before a parser for '*', such as a proxy's. So an inner scope that adds one gets
  // Fastify's choice of parsers back, unless one of its routes asks for a body that we read.
  const withCatchAll = scopesWithCatchAll(app)
  const bound = new WeakSet<FastifyInstance>()
  app.addHook('onRoute', function (route) {
    if (asksForBinding(route)) bound.add(this)
    else if (withCatchAll.has(this)) addRouteHooks(route, 'preParsing', 'first', refuseSpentBody)
  })
  app.addHook('onReady', async () => {
    for (const scope of withCatchAll) {
      if (bound.has(scope)) continue
      unreadScopes.add(scope)
      if (!scope.hasContentTypeParser(pattern)) continue
      scope.removeContentTypeParser(pattern)
      for (const type of ['application/json', 'text/plain'])
        if (!scope.hasContentTypeParser(type)) scope.addContentTypeParser(type, parse)
      proxyScopes.add(scope)
    }
  })
}

/**
 * Has `parse` read the bodies whose media type a route lists, as in `consumes: ['text/html']`, and that no format
 * reads. The parser is for '*', so that any parser of the app's comes first.
 */
export function readListedTypes(scope: FastifyInstance, { parse }: BodyReader): void {
  if (hasCatchAllParser(scope)) return
  scope.addContentTypeParser('*', (request, stream, done) => {
    if (request.mediaType && planOf(request)?.lists(request.mediaType)) parse(request, stream, done)
    // Any other request gets what Fastify answers where it has no parser.
    else done(request.is404 ? null : new errorCodes.FST_ERR_CTP_INVALID_MEDIA_TYPE())
  })
}

/** A multipart body is not kept as bytes, so after a forward a pass-through parser would get an empty one. */
const refuseSpentBody: preParsingHookHandler = (request, _reply, stream, done) => {
  if (!forwardedBodies.has(request.raw) || !proxyScopes.has(request.server)) return done(null, stream)
  const message = "reply.forward cannot give a parser for '*' a multipart body that has been read."
  done(new IrisError('IRIS_FORWARD', `${message} Forward from an onRequest hook.`))
}

function asksForBinding(route: RouteOptions): boolean {
  const { consumes, protobuf } = mediaConfigOf(route)
  const origin = (route.config as RouteConfig | undefined)?.[kOrigin]
  return (origin ?? route.schema?.body ?? consumes ?? protobuf) !== undefined
}

/** Reads the body for a hook that runs before Fastify would. The parser then finds it read. */
export async function ensureRead(request: WithEarly, reader: BodyReader): Promise<void> {
  if (request[kEarly] === undefined) {
    const { raw, body, method } = request
    const isRead =
      parsedBodyOf(request) !== undefined ||
      body !== undefined ||
      (raw.readableDidRead && !hasRawBody(request))
    if (isRead || BODILESS.includes(method) || !(hasBody(raw) || forwardedBodies.has(raw))) return
    request[kEarly] = readEarly(request, reader)
  }
  await request[kEarly]
}

async function readEarly(request: FastifyRequest, reader: BodyReader): Promise<unknown> {
  const { mediaType = '', server, raw } = request
  const format = reader.formats.forMediaType(mediaType)
  // In Protobuf, no bytes are a message.
  if (hasUnknownLength(raw) && !forwardedBodies.has(raw) && format?.name !== 'protobuf') {
    await noteIfEmpty(raw)
    if (!hasBody(raw)) return undefined
  }
  if (proxyScopes.has(server) || (mediaType !== '' && server.hasContentTypeParser(mediaType))) {
    const cause = `Another parser takes '${mediaType}' bodies, and has not given this one`
    throw new IrisError('IRIS_BODY_UNREAD', `${cause}. Read it from preValidation on.`)
  }
  const isListed = mediaType !== '' && planOf(request)?.lists(mediaType)
  if (format === undefined && !isListed) throw unsupported(reader.formats.readable)
  const stream = request.routeOptions.config.rawBody ? await keepRawBody(request, raw) : raw
  return new Promise((resolve, reject) =>
    reader.read(request, stream, (error, body) => (error === null ? resolve(body) : reject(error))),
  )
}
