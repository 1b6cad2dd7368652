import type { FastifyInstance, FastifyReply } from 'fastify'
import { serializerFor } from '../../lib/compat/reply-send.js'
import { compilerOf } from '../../lib/contracts/binding.js'
import { ownNotices } from '../../lib/contracts/responses.js'
import { stringifyData } from '../../lib/core/data.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord, memoized, toList } from '../../lib/core/helpers.js'
import { eventSchemasOf, responseSchemaFor } from '../../lib/http/route-schemas.js'
import { isSchema, type AnySchema } from '../../lib/schemas/dialects/index.js'
import type { Shape } from '../../lib/schemas/shape.js'
import { kindsTakenBy } from '../../lib/schemas/write/encoder.js'
import { eventText, refuse } from './event-text.js'
import { oncePerMessage } from './fan-out.js'

export const MEDIA_TYPE = 'text/event-stream'

type Writer = (value: unknown) => string

const unfiltered = sharedWriter((data) => (typeof data === 'string' ? data : stringifyData(data)), undefined)

/** By a route's `config` and then by status, so that all feeds of a route share a topic's texts. */
const writersOf = memoized<object, Record<number, Writer>>(() => ({}))

/** Turns a producer's item into an event's text. The route's schemas filter each event's data. */
export function eventWriterFor(reply: FastifyReply): Writer {
  return (writersOf(reply.routeOptions.config)[reply.statusCode] ??= newWriter(reply))
}

function newWriter(reply: FastifyReply): Writer {
  const { routeOptions, server, statusCode } = reply
  const declared = eventSchemasOf(routeOptions.schema)
  if (declared !== undefined) return namedWriter(declared as Record<string, AnySchema>, server)
  const schema = responseSchemaFor(routeOptions.schema, statusCode, MEDIA_TYPE)
  if (schema === undefined) return unfiltered
  const shape = isSchema(schema)
    ? compilerOf.nearest(server)?.outputShape(schema, 'events()', server)
    : undefined
  const writeData = dataWriter(schema, shape, serializerFor(reply, statusCode, MEDIA_TYPE)!)
  // Without a shape, nothing shows whether the serializer runs the app's code.
  return shape === undefined ? (item) => eventText(item, writeData) : sharedWriter(writeData, shape)
}

/** Writes each event by the schema of its name. Its data is always JSON, so that text keeps its line breaks. */
function namedWriter(declared: Record<string, AnySchema>, scope: FastifyInstance): Writer {
  const compiler = compilerOf.nearest(scope)!
  const byName = new Map<unknown, { toJson: Writer; write: Writer }>()
  for (const [name, schema] of Object.entries(declared)) {
    const toJson = compiler.jsonWriter(schema, 'events()', scope)
    byName.set(name, { toJson, write: sharedWriter(toJson, compiler.outputShape(schema, 'events()', scope)) })
  }
  return (item) => {
    const { event, data } = isRecord(item) ? item : { event: undefined, data: item }
    if (ownNotices.has(data as object) || (event === undefined && data === undefined)) return unfiltered(item)
    const name = event ?? 'message'
    const { toJson, write } =
      byName.get(name) ?? refuse(`the event ${JSON.stringify(name)} is not among those of @Events.`)
    // An event with no data skips the writer, and its schema must still allow that.
    if (data === undefined) toJson(undefined)
    return write(item)
  }
}

/** A topic's message may be the event, or the data of an event that each producer makes. */
function sharedWriter(writeData: Writer, shape: Shape | undefined): Writer {
  const writeDataOnce = oncePerMessage(writeData, shape)
  return oncePerMessage((item) => eventText(item, writeDataOnce), shape)
}

function dataWriter(schema: unknown, shape: Shape | undefined, toJson: Writer): Writer {
  const kinds =
    shape === undefined ? new Set(toList((schema as { type?: string }).type)) : kindsTakenBy(shape)
  return (data) => {
    if (ownNotices.has(data as object)) return stringifyData(data)
    if (typeof data !== 'string') return toJson(data)
    if (!kinds.has('string') && !kinds.has('codec')) return kinds.has('any') ? data : withoutJson(data)
    const json = toJson(data)
    return json.startsWith('"') ? (JSON.parse(json) as string) : json
  }
}

/** Text may stand beside the data that a schema describes, but not the JSON of such data. */
function withoutJson(text: string): string {
  if (!/^\s*[[{]/.test(text)) return text
  try {
    JSON.parse(text)
  } catch {
    return text
  }
  const problem =
    "events(): an event's data is JSON text, which the response schema cannot filter. Give the data itself."
  throw new IrisError('IRIS_RESULT_SHAPE', problem)
}
