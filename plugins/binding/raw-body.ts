import type { FastifyRequest, RouteOptions } from 'fastify'
import { Readable } from 'node:stream'
import { nameOfRoute } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions, is } from '../../lib/core/options.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { receive, type BodyStream } from './receive.js'

const rawBodies = new WeakMap<FastifyRequest, Promise<Buffer>>()

function bytesOf(request: FastifyRequest, stream: BodyStream): Promise<Buffer> {
  let bytes = rawBodies.get(request)
  if (bytes === undefined) {
    bytes = new Promise((resolve, reject) =>
      receive(request, stream, request.routeOptions.bodyLimit, (error, all) =>
        all ? resolve(all) : reject(error!),
      ),
    )
    rawBodies.set(request, bytes)
  }
  return bytes
}

export function hasRawBody(request: FastifyRequest): boolean {
  return rawBodies.has(request)
}

/** Takes in the whole body, and gives a stream of the same bytes for whichever parser comes next. */
export async function keepRawBody(request: FastifyRequest, stream: BodyStream): Promise<BodyStream> {
  const copy = Readable.from([await bytesOf(request, stream)], { objectMode: false })
  return Object.assign(copy, { receivedEncodedLength: stream.receivedEncodedLength })
}

export async function getBody(request: FastifyRequest): Promise<Buffer> {
  if (request.routeOptions.config.rawBody === true) return bytesOf(request, request.raw)
  throw new IrisError('IRIS_RAW_BODY', 'request.getBody() needs the route option config: { rawBody: true }.')
}

export function keepRawBodies(route: RouteOptions): void {
  const rawBody = route.config?.rawBody
  if (rawBody === undefined) return
  checkOptions(`The config of ${nameOfRoute(route)}`, { rawBody }, { rawBody: is.boolean })
  if (!rawBody) return
  addRouteHooks(route, 'preParsing', 'first', (request, reply, stream, done) => {
    keepRawBody(request, stream).then(
      (copy) => done(null, copy),
      (error: Error) => {
        // The client may still be sending.
        reply.header('connection', 'close')
        done(error)
      },
    )
  })
}
