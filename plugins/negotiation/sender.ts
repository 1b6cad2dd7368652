import type { FastifyReply } from 'fastify'
import type { Format, WriteHints } from '../../lib/codecs/codec.js'
import { jsonFormat } from '../../lib/codecs/json.js'
import { serializerFor } from '../../lib/compat/reply-send.js'
import { mediaConfigOf } from '../../lib/contracts/media.js'
import { isRecord } from '../../lib/core/helpers.js'
import { parseExactJson } from '../../lib/core/json.js'
import { responseSchemaFor } from '../../lib/http/route-schemas.js'
import { serializeWith, unlikeBytes } from '../../lib/results/json.js'
import { isWritten } from '../../lib/results/send.js'
import type { SchemaCompiler } from '../../lib/schemas/compiler.js'
import { isSchema } from '../../lib/schemas/dialects/index.js'
import type { Offer } from './accept.js'

const PLACE = 'The response schema'

export function usualOffer(format: Format): Offer<Format> {
  return { value: format, mediaType: format.mediaTypes[0]! }
}

/** Sends data in a format, through the route's `preSerialization` hooks and its response schema. */
export class Sender {
  constructor(private readonly compiler: SchemaCompiler) {}

  send(reply: FastifyReply, offer: Offer<Format>, data: unknown, hints: WriteHints = {}): FastifyReply {
    // Fastify would send these as they are, and shows none of them to a hook.
    if (data === undefined || isWritten(data)) {
      const payload = this.#write(reply, offer, data, hints)
      return reply.type(contentTypeOf(offer)).send(payload)
    }
    this.prepare(reply, offer, hints)
    return reply.send(unlikeBytes(data))
  }

  /** Makes this the format of the data that the reply is about to serialise. */
  prepare(reply: FastifyReply, offer: Offer<Format>, hints: WriteHints = {}): void {
    serializeWith(reply.type(contentTypeOf(offer)), (data) => this.#write(reply, offer, data, hints))
  }

  #write(
    reply: FastifyReply,
    { value: format, mediaType }: Offer<Format>,
    data: unknown,
    hints: WriteHints,
  ): string | Buffer {
    const route = reply.request.routeOptions
    const schemaFor = (type: string): unknown => responseSchemaFor(route.schema, reply.statusCode, type)
    // A media type that `content` does not list is filtered as JSON is, so that no format shows more.
    const listed = schemaFor(mediaType) === undefined ? 'application/json' : mediaType
    const schema = schemaFor(listed)
    if (format === jsonFormat) return this.#json(reply, schema, listed, data)
    const root =
      isRecord(schema) && isRecord(schema.xml) ? (schema.xml.name as string | undefined) : undefined
    const message = hints.message ?? mediaConfigOf(route).protobuf?.response
    const written = format.write!(this.#filter(reply, schema, listed, data), {
      root: hints.root ?? root,
      message,
    })
    return typeof written === 'string'
      ? written
      : Buffer.from(written.buffer, written.byteOffset, written.length)
  }

  #json(reply: FastifyReply, schema: unknown, mediaType: string, data: unknown): string {
    if (schema === undefined) return jsonFormat.write!(data, {}) as string
    if (isSchema(schema)) return this.compiler.jsonWriter(schema, PLACE, reply.server)(data)
    return serializerFor(reply, reply.statusCode, mediaType)!(data)
  }

  #filter(reply: FastifyReply, schema: unknown, mediaType: string, data: unknown): unknown {
    if (schema === undefined) return data
    if (isSchema(schema)) return this.compiler.encoder(schema, PLACE, reply.server)(data)
    return parseExactJson(this.#json(reply, schema, mediaType, data), Infinity)
  }
}

function contentTypeOf({ value: format, mediaType }: Offer<Format>): string {
  return format.isBinary ? mediaType : `${mediaType}; charset=utf-8`
}
