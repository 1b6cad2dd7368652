import type { FastifyInstance, FastifyReply } from 'fastify'
import { serializerFor } from '../../lib/compat/reply-send.js'
import { compilerOf } from '../../lib/contracts/binding.js'
import { ownNotices } from '../../lib/contracts/responses.js'
import { stringifyData } from '../../lib/core/data.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord, toList } from '../../lib/core/helpers.js'
import { eventSchemasOf, responseSchemaFor } from '../../lib/http/route-schemas.js'
import { isSchema, type AnySchema } from '../../lib/schemas/dialects/index.js'
import type { Shape } from '../../lib/schemas/shape.js'
import { kindsTakenBy } from '../../lib/schemas/write/encoder.js'
import { eventText } from './event-text.js'
import { oncePerMessage } from './fan-out.js'

export const MEDIA_TYPE = 'text/event-stream'

type Writer = (value: unknown) => string

const unfiltered = sharedWriter((data) => (typeof data === 'string' ? data : stringifyData(data)), undefined)

/** By the serializer of a route, so that all its streams have one writer. */
const writers = new WeakMap<Writer, { schema: unknown; write: Writer }>()

/** Turns a producer's item into an event's text. The route's response schema filters each event's data. */
export function eventWriterFor(reply: FastifyReply): Writer {
  const { request, server, statusCode } = reply
  const declared = eventSchemasOf(request.routeOptions.schema)
  if (declared !== undefined) return namedWriterFor(declared, server)
  const schema = responseSchemaFor(request.routeOptions.schema, statusCode, MEDIA_TYPE)
  if (schema === undefined) return unfiltered
  const toJson = serializerFor(reply, statusCode, MEDIA_TYPE)!
  const known = writers.get(toJson)
  if (known?.schema === schema) return known.write
  const shape = isSchema(schema)
    ? compilerOf.nearest(server)?.outputShape(schema, 'events()', server)
    : undefined
  const writeData = dataWriter(schema, shape, toJson)
  // Without a shape, nothing shows whether the serializer runs the app's code.
  const write: Writer =
    shape === undefined ? (item) => eventText(item, writeData) : sharedWriter(writeData, shape)
  writers.set(toJson, { schema, write })
  return write
}

/** By the scope too, which decides what a schema's references mean. */
const namedWriters = new WeakMap<object, WeakMap<FastifyInstance, Writer>>()

/** Writes each event by the schema of its name. Its data is always JSON, so that text keeps its line breaks. */
function namedWriterFor(declared: Record<string, unknown>, scope: FastifyInstance): Writer {
  const byScope = namedWriters.get(declared) ?? new WeakMap<FastifyInstance, Writer>()
  if (byScope.has(scope)) return byScope.get(scope)!
  const compiler = compilerOf.nearest(scope)!
  const byName = new Map<unknown, Writer>()
  for (const [name, schema] of Object.entries(declared as Record<string, AnySchema>)) {
    const shape = compiler.outputShape(schema, 'events()', scope)
    const toJson = compiler.jsonWriter(schema, 'events()', scope)
    const write = sharedWriter(toJson, shape)
    byName.set(name, (item) => {
      // An event with no data skips the writer, and its schema must still allow that.
      if (isRecord(item) && item.data === undefined) toJson(undefined)
      return write(item)
    })
  }
  const write: Writer = (item) => {
    const { event, data } = isRecord(item) ? item : { event: undefined, data: item }
    if (ownNotices.has(data as object) || (event === undefined && data === undefined)) return unfiltered(item)
    const name = event ?? 'message'
    const writer = byName.get(name)
    if (writer !== undefined) return writer(item)
    throw new IrisError(
      'IRIS_EVENT',
      `events(): the event ${JSON.stringify(name)} is not among those of @Events.`,
    )
  }
  namedWriters.set(declared, byScope.set(scope, write))
  return write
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
