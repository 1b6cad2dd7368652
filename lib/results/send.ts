import type {
  FastifyReply,
  FastifyRequest,
  FastifySchema,
  preSerializationHookHandler,
  RouteOptions,
} from 'fastify'
import { interceptSend } from '../compat/reply-send.js'
import { hasAnySerializer, hasReplySerializer } from '../compat/reply-serializer.js'
import { jsonLossIn, BIGINT, toJsonData } from '../core/data.js'
import { toError } from '../core/errors.js'
import { isRecord, isThenable } from '../core/helpers.js'
import { BareStatus, type HttpError } from '../core/http-error.js'
import { isBigIntRefusal, parseExactJson, stringifyJson } from '../core/json.js'
import { bareMediaType } from '../http/headers.js'
import { addRouteHooks } from '../http/hooks.js'
import { returnedError } from '../http/problem.js'
import { responseFor, responseSchemaFor } from '../http/route-schemas.js'
import { isBinary, isBlob, sendBinary, sendBlob, sendEmpty, type Sending } from './bodies.js'
import { sendResponse } from './fetched.js'

export type { Sending }

/**
 * The key of the method by which a result answers for itself. It is a symbol so that request data
 * cannot pose as a result.
 *
 * @example
 * class Csv implements Result {
 *   constructor(private readonly rows: string[][]) {}
 *   [dispatch](request: FastifyRequest, reply: FastifyReply) {
 *     reply.type('text/csv').send(this.rows.join('\n'))
 *   }
 * }
 */
export const dispatch: unique symbol = Symbol.for('fastify-iris.dispatch')

/** A value that sends its own response, at once or later. If it throws or rejects, the error is handled as usual. */
export interface Result {
  [dispatch](request: FastifyRequest, reply: FastifyReply): unknown
}

/** Sends a result that is data: an object, a list or a number. */
export type DataWriter = (reply: FastifyReply, data: unknown) => void

/** Answers with what a method returned, by the table in `docs/reference/controllers.md`. A failure is the caller's to handle. */
export function dispatchResult(
  reply: FastifyReply,
  result: unknown,
  writeData: DataWriter = sendJson,
): Sending {
  if (typeof result === 'object' && result !== null) return sendObject(reply, result, writeData)
  if (typeof result === 'string') reply.send(result)
  else if (typeof result === 'number' || typeof result === 'bigint') writeData(reply, result)
  else if (result === null || result === false) sendStatus(reply, 404)
  else if (result === true || result === undefined)
    sendStatus(reply, emptyStatus(reply.statusCode, reply.request.method, result))
  else throw new TypeError(`A ${typeof result} cannot be sent as a response`)
  return undefined
}

/** `dispatchResult` that hands a failure to the error handlers. It never throws. */
export function sendResult(reply: FastifyReply, result: unknown): void {
  try {
    dispatchResult(reply, result)?.then(undefined, (error) => sendFailure(reply, error))
  } catch (error) {
    sendFailure(reply, error)
  }
}

function sendObject(reply: FastifyReply, result: object, writeData: DataWriter): Sending {
  if ((result as Partial<Result>)[dispatch] !== undefined) {
    const outcome = (result as Result)[dispatch](reply.request, reply)
    if (outcome !== reply && isThenable(outcome)) return outcome
  } else if (result.constructor === Object || Array.isArray(result)) {
    writeData(reply, unlikeBytes(result))
  } else if (result instanceof Error) {
    reply.send(returnedError(result))
  } else if (result === reply) {
    // The method has replied, or will.
  } else if (isBinary(result)) {
    return sendBinary(reply, result)
  } else if (isBlob(result)) {
    return sendBlob(reply, result)
  } else if (isResponse(result)) {
    return sendResponse(reply, result)
  } else {
    writeData(reply, unlikeBytes(result))
  }
  return undefined
}

/** Fastify takes any object whose `buffer` is an `ArrayBuffer` for a view of it, and would drop its other fields. */
export function unlikeBytes(data: unknown): unknown {
  const buffer = (data as { buffer?: unknown } | null)?.buffer
  if (!(buffer instanceof ArrayBuffer) || ArrayBuffer.isView(data)) return data
  return { ...(data as object), buffer: new Uint8Array(buffer) }
}

/** Tests the tag, as Fastify does, so that the `Response` of a separately installed undici counts. */
export function isResponse(value: object): value is Response {
  return Object.prototype.toString.call(value) === '[object Response]'
}

/** The error that a result stands for, where it is no result of a function such as `status()`. */
export function refusalIn(result: unknown): HttpError | undefined {
  if (result === null || result === false) return new BareStatus(404)
  return result instanceof Error ? returnedError(result) : undefined
}

export function emptyStatus(statusSet: number, method: string, result: true | undefined): number {
  if (statusSet !== 200) return statusSet
  return result === undefined && (method === 'GET' || method === 'HEAD') ? 404 : 204
}

/** Sends a status with no body. From 400 up, the error handlers give it one. */
export function sendStatus(reply: FastifyReply, status: number): void {
  if (status >= 400) reply.send(new BareStatus(status))
  else sendEmpty(reply.code(status))
}

/** Hands what was thrown to the error handlers, or to the log when it is too late for them. */
export function sendFailure(reply: FastifyReply, thrown: unknown): void {
  if (!reply.sent && !reply.raw.headersSent) {
    reply.send(toError(thrown))
    return
  }
  reply.log.error({ err: thrown }, 'The handler failed after its response had begun')
  if (!reply.sent) reply.raw.destroy()
}

/**
 * `sendFailure` for a route's handler. It throws, so that whatever wraps the handler sees the failure, and
 * Fastify passes it to the error handlers.
 */
export function throwFailure(reply: FastifyReply, thrown: unknown): never {
  const error = toError(thrown)
  if (reply.sent || reply.raw.headersSent) {
    sendFailure(reply, thrown)
    interceptSend(reply, (payload) => payload === error)
  }
  throw error
}

/** `throwFailure` for a handler's promise. Fastify itself logs a rejection that comes after the response. */
export function rejectWith(reply: FastifyReply, thrown: unknown): never {
  if (reply.sent) throw toError(thrown)
  return throwFailure(reply, thrown)
}

export const JSON_TYPE = 'application/json; charset=utf-8'

/** Sends data as JSON the way Fastify does, so that its hooks and response schemas apply. */
export function sendJson(reply: FastifyReply, data: unknown): void {
  jsonWriterFor(reply.request.routeOptions.schema)(reply, unlikeBytes(data))
}

const indents = new WeakMap<FastifyReply, number | string>()

/** `sendJson` with line breaks. They are added to the serializer's text, so the response schema still applies. */
export function sendIndentedJson(reply: FastifyReply, data: unknown, indent: number | string): void {
  indents.set(reply, indent)
  writeIndented(reply, unlikeBytes(data))
}

/** Lays JSON out as `sendIndentedJson` asked for this reply, if it did. */
export function withIndent(reply: FastifyReply, text: string): string {
  const indent = indents.get(reply)
  return indent === undefined ? text : stringifyJson(parseExactJson(text, Infinity), indent)
}

/** `sendJson` for a route whose schema is known beforehand. */
export function jsonWriterFor(schema: FastifySchema | undefined): DataWriter {
  if (schema?.response === undefined) return writeUnfiltered
  return hasSchemaPerMediaType(schema) ? writeByFastify : writeFiltered
}

/** `reply.serialize` cannot choose among such schemas, so `serializeOnce` must stay out of the way. */
function hasSchemaPerMediaType(schema: FastifySchema | undefined): boolean {
  return Object.values(schema?.response ?? {}).some(
    (response) => isRecord(response) && isRecord(response.content),
  )
}

function isFiltered({ request, statusCode }: FastifyReply): boolean {
  return responseFor(request.routeOptions.schema, statusCode) !== undefined
}

function writeByFastify(reply: FastifyReply, data: unknown): void {
  const isRaw = typeof data === 'object' && data !== null && isBinary(data)
  reply.send(isRaw || isFiltered(reply) ? data : toJsonData(data))
}

/** The route's own serializer still comes first. */
function writerWith(serializer: (this: FastifyReply, payload: unknown) => string): DataWriter {
  return (reply, data) => {
    if (reply.getHeader('content-type') === undefined) reply.type(JSON_TYPE)
    if (!hasAnySerializer(reply)) reply.serializer(serializer)
    reply.send(data)
  }
}

const writeUnfiltered = writerWith(serializeWhole)

const writeFiltered = writerWith(function (payload) {
  // The first test spares most requests the second, which is slower.
  return this.getSerializationFunction(String(this.statusCode)) !== undefined || isFiltered(this)
    ? serializeOnce.call(this, payload)
    : serializeWhole.call(this, payload)
})

const writeIndented = writerWith(function (payload) {
  if (typeof payload === 'string') return serializeOnce.call(this, payload)
  const { schema } = this.request.routeOptions
  if (!isFiltered(this)) return withIndent(this, serializeWhole.call(this, payload))
  if (!hasSchemaPerMediaType(schema)) return withIndent(this, serializeOnce.call(this, payload))
  this.serializer(null as never)
  const chosen = responseSchemaFor(
    schema,
    this.statusCode,
    bareMediaType(String(this.getHeader('content-type'))),
  )
  const write = isRecord(chosen) ? this.compileSerializationSchema(chosen) : stringifyJson
  return withIndent(this, write(payload as Record<string, unknown>))
})

/** `serializeOnce` for data that no schema describes, of which `JSON.stringify` may lose a part. */
function serializeWhole(this: FastifyReply, payload: unknown): string {
  // An app's `setReplySerializer` has its own way with such values.
  if ((jsonLossIn(payload) ?? BIGINT) === BIGINT || hasReplySerializer(this.server))
    return serializeOnce.call(this, payload)
  this.serializer(null as never)
  return stringifyJson(toJsonData(payload))
}

/** Serializes the next payload of this reply as Fastify would, but lets it hold a `bigint`. */
function serializeOnce(this: FastifyReply, payload: unknown): string {
  this.serializer(null as never)
  // A hook failed before the data got here, and this is the error's document.
  if (typeof payload === 'string') return payload
  try {
    return this.serialize(payload) as string
  } catch (error) {
    if (!isBigIntRefusal(error)) throw error
    return stringifyJson(payload)
  }
}

/** For a plain route that is handed a `bigint`, and so may send one. */
export function allowBigIntsOn(route: RouteOptions): void {
  if (!hasSchemaPerMediaType(route.schema)) addRouteHooks(route, 'preSerialization', 'first', bigIntHook)
}

const bigIntHook: preSerializationHookHandler = (_request, reply, payload, done) => {
  if (!hasAnySerializer(reply)) reply.serializer(serializeOnce)
  done(null, payload)
}
