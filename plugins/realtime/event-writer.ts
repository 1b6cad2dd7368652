import type { FastifyReply } from 'fastify'
import { compilerOf } from '../../lib/contracts/binding.js'
import { ownNotices } from '../../lib/contracts/responses.js'
import { stringifyData } from '../../lib/core/data.js'
import { IrisError } from '../../lib/core/errors.js'
import { toList } from '../../lib/core/helpers.js'
import { responseSchemaFor } from '../../lib/http/route-schemas.js'
import { serializerFor } from '../../lib/results/json.js'
import { isSchema } from '../../lib/schemas/dialects/index.js'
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
