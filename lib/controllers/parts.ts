import type { FastifyReply, RouteOptions } from 'fastify'
import { forwardedBodies } from '../contracts/forwarding.js'
import { MULTIPART } from '../contracts/media.js'
import { addRouteConfig, bodilessAmong } from '../contracts/routes.js'
import { toList } from '../core/helpers.js'
import { HttpError } from '../core/http-error.js'
import { checkOptions, is, toBytes, withDefaults, type Size } from '../core/options.js'
import { PartStream, unreadable, type FixedLimits, type Part } from './part-stream.js'
import { defineArgument, type Argument, type Fail, type Source } from './sources.js'

export interface PartsLimits {
  /** The size of each file. Default: the route's `bodyLimit`. */
  fileSize?: Size
  /** How many files there may be. Default: 100. */
  files?: number
  /** The size of each field that is no file. Fields are held in memory. Default: `'100kb'`. */
  fieldSize?: Size
  /** How many such fields there may be. Default: 100. */
  fields?: number
  /** How many parts there may be in all. Default: `files` plus `fields`. */
  parts?: number
}

/** The type of a `Parts()` argument. It fits `AsyncIterableIterator<Multipart>` of @fastify/multipart. */
export type Parts = AsyncIterableIterator<Part>

/**
 * The parts of a multipart body as they arrive, from `request.parts()` of @fastify/multipart. Nothing is
 * written to disk. Read each file before you ask for the next part.
 *
 * @example
 * async Post(@Parts({ fileSize: '1gb' }) parts: Parts) {
 *   for await (const part of parts) if (part.type === 'file') await pipeline(part.file, destination())
 * }
 */
export function Parts(limits: PartsLimits = {}): Argument<Parts> {
  const count = is.integer(0)
  checkOptions('Parts', limits, {
    fileSize: is.size,
    files: count,
    fieldSize: is.size,
    fields: count,
    parts: count,
  })
  const given = withDefaults({ files: 100, fields: 100, fieldSize: '100kb' }, limits)
  const { files, fields, fileSize, parts = files + fields } = given
  const fixed = { files, fields, parts, fieldSize: toBytes(given.fieldSize) }
  return defineArgument('Parts', {
    kind: 'custom',
    streamsBody: true,
    read: (request, reply) =>
      openParts(reply, { ...fixed, fileSize: toBytes(fileSize ?? request.routeOptions.bodyLimit) }),
  })
}

/** In a route's `config`: it has a `Parts()` argument, and so needs @fastify/multipart. */
export const kStreamsBody = Symbol('streams body')

/** Checks and marks a route if one of its arguments is `Parts()`. */
export function useParts(route: RouteOptions, sources: readonly Source[], fail: Fail): void {
  const { length } = sources.filter((source) => source.kind === 'custom' && source.streamsBody)
  if (length === 0) return
  if (length > 1 || route.schema?.body !== undefined || route.config?.rawBody)
    fail(
      'IRIS_ARGUMENT',
      'Parts() takes the whole body, so the route cannot have Body, a body schema, rawBody or a second Parts().',
    )
  const bodiless = bodilessAmong(toList<string>(route.method))
  if (bodiless !== undefined)
    fail(
      'IRIS_ARGUMENT',
      `it answers ${bodiless}, which has no body for Parts(). Route it to POST, PUT or PATCH only.`,
    )
  addRouteConfig(route, { consumes: ['multipart'], [kStreamsBody]: true })
}

/** Refuses what cannot be streamed before the method runs. */
function openParts(reply: FastifyReply, limits: FixedLimits): Parts {
  const { raw, headers, mediaType } = reply.request
  if (mediaType !== MULTIPART)
    throw new HttpError(415, `The body must be one of: ${MULTIPART}`, { headers: { accept: MULTIPART } })
  if (!/^(?:identity)?$/i.test(headers['content-encoding'] ?? ''))
    throw new HttpError(415, 'The body must not be compressed', {
      headers: { 'accept-encoding': 'identity' },
    })
  if (raw.readableDidRead || forwardedBodies.has(raw))
    throw unreadable('a hook or another route has read the body')
  return new PartStream(reply, limits).parts()
}
