// Data goes to `reply.send` as data, so that hooks, response schemas and the app's own serializer apply to it.
import type { FastifyReply, preSerializationHookHandler, RouteOptions } from 'fastify'
import { serializerFor, type Serializer } from '../compat/reply-send.js'
import { BIGINT, jsonLossIn, stringifyData, toJsonData } from '../core/data.js'
import { isBigIntRefusal } from '../core/json.js'
import { mediaTypeOf } from '../http/headers.js'
import { addRouteHooks } from '../http/hooks.js'

export const JSON_TYPE = 'application/json; charset=utf-8'

/** The JSON text of data, filtered by the schema of the reply's status. */
export function jsonTextOf(reply: FastifyReply, data: unknown): string {
  return (serializerFor(reply, reply.statusCode, mediaTypeOf) ?? stringifyData)(data)
}

/** Sends any data as JSON. What no schema describes has its built-ins opened first, since JSON would lose them. */
export function sendJson(reply: FastifyReply, given: unknown): void {
  const loss =
    serializerFor(reply, reply.statusCode, mediaTypeOf) === undefined ? jsonLossIn(given) : undefined
  const data = loss === undefined || loss === BIGINT ? given : toJsonData(given)
  // Fastify would send text as it is.
  if (typeof data === 'string') return void reply.type(JSON_TYPE).send(jsonTextOf(reply, data))
  if (loss !== undefined) allowBigInts(reply, data)
  reply.send(unlikeBytes(data))
}

/**
 * Fastify takes any object with a method `pipe`, as Effect's classes have, for a stream. It takes one whose
 * `buffer` is an `ArrayBuffer` for a view of it, and would drop its other fields.
 */
export function unlikeBytes(data: unknown): unknown {
  const { buffer, pipe } = (data ?? {}) as Record<string, unknown>
  if (typeof pipe === 'function') {
    const members = { ...Object.getOwnPropertyDescriptors(data), pipe: { value: undefined } }
    return Object.create(Object.getPrototypeOf(data) as object, members)
  }
  if (!(buffer instanceof ArrayBuffer) || ArrayBuffer.isView(data)) return data
  return { ...(data as object), buffer: new Uint8Array(buffer) }
}

/** Takes over from a serializer that refuses the data for a `bigint`. One of the app's that can write it stays. */
function allowBigInts(reply: FastifyReply, data: unknown): void {
  if (jsonLossIn(data) === undefined) return
  try {
    reply.serialize(data)
  } catch (error) {
    if (!isBigIntRefusal(error)) return
    if (!reply.hasHeader('content-type')) reply.type(JSON_TYPE)
    serializeNext(reply, (payload) => jsonTextOf(reply, payload))
  }
}

/** For a plain route that is handed a `bigint`, and so may send one. */
export function allowBigIntsOn(route: RouteOptions): void {
  addRouteHooks(route, 'preSerialization', 'last', bigIntHook)
}

const bigIntHook: preSerializationHookHandler = (_request, reply, payload, done) => {
  if (!hasOwnFormat(reply) && serializerFor(reply, reply.statusCode, mediaTypeOf) === undefined)
    allowBigInts(reply, payload)
  done(null, payload)
}

function serializeNext(reply: FastifyReply, write: (data: unknown) => string | Buffer): void {
  const type = reply.getHeader('content-type')
  reply.serializer(((payload: unknown) => {
    reply.serializer(null as never)
    // A hook failed before the data was serialized, and this payload is the error's response.
    if (typeof payload === 'string') return payload
    if (reply.getHeader('content-type') === type) return write(payload)
    if (!reply.hasHeader('content-type')) reply.type(JSON_TYPE)
    return jsonTextOf(reply, payload)
  }) as Serializer)
}

const kOwnFormat = Symbol('has its own format')

type Marked = FastifyReply & { [kOwnFormat]?: true }

/** Sets the format of the next payload, which `preSerialization` hooks still see as data. Set the content type first. */
export function serializeWith(reply: Marked, write: (data: unknown) => string | Buffer): void {
  reply[kOwnFormat] = true
  serializeNext(reply, write)
}

/** Whether `serializeWith` has set a serializer, which a hook must then leave in place. */
export function hasOwnFormat(reply: Marked): boolean {
  return reply[kOwnFormat] === true
}
