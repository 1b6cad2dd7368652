import type { FastifyReply } from 'fastify'
import type { Format, WriteHints } from '../../lib/codecs/codec.js'
import { jsonFormat } from '../../lib/codecs/json.js'
import { serializerFor } from '../../lib/compat/reply-send.js'
import { compilerOf } from '../../lib/contracts/binding.js'
import { mediaConfigOf } from '../../lib/contracts/media.js'
import { parseExactJson } from '../../lib/core/json.js'
import { responseSchemaFor } from '../../lib/http/route-schemas.js'
import { serializeWith, unlikeBytes } from '../../lib/results/json.js'
import { isWritten } from '../../lib/results/send.js'
import { isSchema } from '../../lib/schemas/dialects/index.js'
import type { Offer } from './accept.js'

const PLACE = 'The response schema'

/** Sends data in a format, through the route's `preSerialization` hooks and its response schema. */
export function sendAs(
  reply: FastifyReply,
  offer: Offer<Format>,
  data: unknown,
  hints?: WriteHints,
): FastifyReply {
  // Fastify would send these as they are, and shows none of them to a hook.
  if (data === undefined || isWritten(data)) {
    const payload = write(reply, offer, data, hints)
    return reply.type(contentTypeOf(offer)).send(payload)
  }
  useFormat(reply, offer, hints)
  return reply.send(unlikeBytes(data))
}

/** Makes this the format of the data that the reply is about to serialise. */
export function useFormat(reply: FastifyReply, offer: Offer<Format>, hints?: WriteHints): void {
  serializeWith(reply.type(contentTypeOf(offer)), (data) => write(reply, offer, data, hints))
}

function write(
  reply: FastifyReply,
  offer: Offer<Format>,
  data: unknown,
  hints: WriteHints = {},
): string | Buffer {
  const { server, statusCode } = reply
  const route = reply.request.routeOptions
  // A media type that `content` does not list is filtered as JSON is, so that no format shows more.
  const isListed = responseSchemaFor(route.schema, statusCode, offer.mediaType) !== undefined
  const mediaType = isListed ? offer.mediaType : 'application/json'
  const schema = responseSchemaFor(route.schema, statusCode, mediaType)

  let filtered = data
  if (isSchema(schema)) {
    const compiler = compilerOf.nearest(server)!
    if (offer.value === jsonFormat) return compiler.jsonWriter(schema, PLACE, server)(data)
    filtered = compiler.encoder(schema, PLACE, server)(data)
  } else if (schema !== undefined) {
    const json = serializerFor(reply, statusCode, mediaType)!(data)
    if (offer.value === jsonFormat) return json
    filtered = parseExactJson(json, Infinity)
  }
  const written = offer.value.write!(filtered, {
    root: hints.root ?? (schema as { xml?: { name?: string } } | undefined)?.xml?.name,
    message: hints.message ?? mediaConfigOf(route).protobuf?.response,
  })
  return typeof written === 'string'
    ? written
    : Buffer.from(written.buffer, written.byteOffset, written.length)
}

function contentTypeOf({ value: format, mediaType }: Offer<Format>): string {
  return format.isBinary ? mediaType : `${mediaType}; charset=utf-8`
}
