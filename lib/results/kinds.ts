import type { FastifyReply, FastifyRequest } from 'fastify'
import { Readable } from 'node:stream'
import { isAnyArrayBuffer } from 'node:util/types'
import { toJsonData, unsendable } from '../core/data.js'
import { IrisError } from '../core/errors.js'
import type { Headers } from '../core/http-error.js'
import { parseExactJson, stringifyJson } from '../core/json.js'
import { http } from '../core/node-modules.js'
import { checkOptions, is, rule } from '../core/options.js'
import { mediaTypeOf } from '../http/headers.js'
import { toContentType } from '../http/media-types.js'
import { encodeLocation } from '../http/url.js'
import {
  isVersion,
  kVersioned,
  tagOfVersion,
  versionStatus,
  type Version,
  type VersionedReply,
} from '../http/versions.js'
import { JSON_TYPE, jsonTextOf, sendJson, serializeWith, unlikeBytes } from './json.js'
import {
  dispatch,
  isWritten,
  kPreview,
  sendResult,
  sendStatus,
  type DataResult,
  type PlainResult,
  type Preview,
  type Result,
} from './send.js'

export interface ResultOptions {
  /** Default: 200, or the status of the method's `@Returns`. */
  status?: number
  headers?: Headers
}

export interface JsonOptions extends ResultOptions {
  /** What indents each level: up to 10 spaces by their number, or as text such as `'\t'`. Default: none. */
  indent?: number | string
  /** The value's version, which is sent as the `ETag`. A GET that has it already gets 304. Default: none. */
  etag?: Version
}

export interface ResponseOptions extends ResultOptions {
  /** The content type, or an extension such as `'png'`. Default: that of the body's kind. */
  type?: string
  /** Text, bytes, a stream, or data to send as a returned value would be. */
  body?: unknown
}

/** What is a body as it stands, and so is no data. */
type Written =
  ArrayBufferLike | ArrayBufferView | { pipe: unknown } | { getReader: unknown } | { arrayBuffer: unknown }

class FunctionResult implements Result {
  readonly [dispatch]: Result[typeof dispatch]
  readonly [kPreview]: Preview | undefined

  constructor(send: Result[typeof dispatch], preview: Preview | undefined) {
    this[dispatch] = send
    this[kPreview] = preview
  }

  /** Without this, a plain route that returned a result would answer 200 with `{}`. */
  toJSON(): never {
    throw new IrisError(
      'IRIS_RESULT_MISPLACED',
      'A result such as status() was sent as data. Return it alone from a controller method, or in a plain ' +
        'route call result[dispatch](request, reply).',
    )
  }
}

/** Makes a result of a function. Every kind of result is built on this. */
export function defineResult(
  send: (request: FastifyRequest, reply: FastifyReply) => unknown,
  preview?: Preview,
): Result {
  return new FunctionResult(send, preview)
}

function checkStatus(kind: string, code: number | undefined, min = 200, max = 599): void {
  if (code === undefined || (Number.isInteger(code) && code >= min && code <= max)) return
  throw new IrisError('IRIS_STATUS', `${kind}() needs a status from ${min} to ${max}, not ${String(code)}.`)
}

/** Throws where the result is made, so that an interceptor does not commit for an answer that cannot be sent. */
function checkHeaders(headers: Headers | undefined): void {
  for (const name in headers) {
    http.validateHeaderName(name)
    http.validateHeaderValue(name, String(headers[name]))
  }
}

/** Applies the options that results have in common. */
export function applyOptions(reply: FastifyReply, { status, headers }: ResultOptions): FastifyReply {
  if (status !== undefined) reply.code(status)
  if (headers !== undefined) reply.headers(headers)
  return reply
}

/**
 * A status with no body. From 400 up it goes to `onErrorCode`, and becomes a problem document.
 *
 * @example
 * DeleteBy(id: number) { return this.movies.remove(id) ? status(204) : status(409) }
 */
export function status(code: number): PlainResult {
  checkStatus('status', code)
  return defineResult((_request, reply) => sendStatus(reply, code), { status: code })
}

const isIndent = is.either(
  is.integer(0, 10),
  rule('up to 10 spaces or tabs', (value) => typeof value === 'string' && /^[ \t]{0,10}$/.test(value)),
)

const jsonRules = { status: is.anything, headers: is.anything, indent: isIndent, etag: isVersion }

/**
 * JSON, whatever the value: a string, `null` and `false` included.
 *
 * @example
 * Post() { return json(movie, { status: 201, headers: { location: `/movies/${movie.id}` } }) }
 */
export function json<const Value, Status extends number | undefined = undefined>(
  value: Value,
  options?: JsonOptions & { status?: Status },
): DataResult<Exclude<Value, Written>, NoInfer<Status>>
export function json(value: unknown, options: JsonOptions = {}): Result {
  // The full check is too slow for every answer, so it runs only to word the error.
  if (typeof options !== 'object' || Object.keys(options).some((key) => !(key in jsonRules)))
    checkOptions('json()', options, jsonRules)
  checkStatus('json', options.status)
  checkHeaders(options.headers)
  // What has neither a value nor a version was not found.
  if (value === undefined && 'etag' in options && options.etag === undefined) return status(404)
  const { indent, etag } = options
  if (etag !== undefined) return withVersion(json(value, { indent, status: options.status }), etag, options)
  if (indent !== undefined) checkOptions('json()', { indent }, { indent: isIndent })
  // Of typed arrays, only a `Uint8Array` can hold JSON text.
  const isList = (ArrayBuffer.isView(value) || isAnyArrayBuffer(value)) && !(value instanceof Uint8Array)
  if (!isList && typeof value !== 'string' && isWritten(value))
    return response({ ...options, type: JSON_TYPE, body: value })
  const data = isList ? toJsonData(value) : (value ?? null)
  return defineResult(
    (_request, reply) => {
      applyOptions(reply.type(JSON_TYPE), options)
      if (!indent || typeof data !== 'object') return sendJson(reply, data)
      // The lines are added to the serializer's text, so the response schema still applies.
      serializeWith(reply, (each) => stringifyJson(parseExactJson(jsonTextOf(reply, each), Infinity), indent))
      reply.send(unlikeBytes(data))
    },
    { status: options.status, data },
  )
}

function withVersion(result: Result, etag: Version, options: ResultOptions): Result {
  checkOptions('json()', { etag }, { etag: isVersion })
  const tag = tagOfVersion(etag)
  const preview = (result as FunctionResult)[kPreview]
  return defineResult((request, reply: VersionedReply) => {
    applyOptions(reply, options).header('etag', tag)
    reply[kVersioned] = true
    const isRead = (request.method === 'GET' || request.method === 'HEAD') && reply.statusCode < 300
    const status = isRead ? versionStatus(reply, tag) : undefined
    if (status === undefined) return result[dispatch](request, reply)
    if (preview?.body instanceof Readable) preview.body.destroy()
    return sendStatus(reply, status)
  }, preview)
}

/** A page of HTML. The markup is sent as it is, so escape what users wrote, or render a view. */
export function html(markup: string, options: ResultOptions = {}): PlainResult {
  return response({ ...options, type: 'text/html; charset=utf-8', body: markup }) as Result
}

/**
 * A redirect, 302 unless told otherwise. Characters that a header cannot hold are percent-encoded.
 *
 * @example
 * Post() { return redirect('/movies', 303) }
 */
export function redirect(url: string, code = 302): PlainResult {
  checkStatus('redirect', code, 300, 399)
  return defineResult((_request, reply) => reply.redirect(encodeLocation(url), code), { status: code })
}

/**
 * A response spelled out in full.
 *
 * @example
 * return response({ status: 202, type: 'text/csv', headers: { 'x-rows': 2 }, body: 'a\nb' })
 */
export function response<const Body = undefined, Status extends number | undefined = undefined>(
  options: ResponseOptions & { body?: Body; status?: Status },
): DataResult<Exclude<Body, Written | string | undefined | Result | Error>, NoInfer<Status>>
export function response(options: ResponseOptions): Result {
  checkStatus('response', options.status)
  checkHeaders(options.headers)
  const { status, body } = options
  const type = options.type && toContentType(options.type, "response(): option 'type'")
  const [, stated = type] =
    Object.entries(options.headers ?? {}).find(([name]) => /^content-type$/i.test(name)) ?? []
  if (isRecordOrList(body) && OTHER_FORMATS.test(String(stated)))
    throw unsendable(
      `response() writes data as JSON, which '${String(stated)}' is not. Give it text or bytes, or return the data itself under @Produces`,
    )
  const isData = body === null || typeof body === 'boolean'
  return defineResult(
    (_request, reply) => {
      if (type !== undefined) reply.type(type)
      applyOptions(reply, options)
      if (body === undefined) sendStatus(reply, reply.statusCode)
      else if (isData) sendUnderAnyType(reply, body)
      else sendResult(reply, body, { sendData: sendUnderAnyType })
    },
    isData ? { status, data: body } : { status, body, type: stated?.toString() },
  )
}

/** The content types whose readers could not read JSON. */
const OTHER_FORMATS = /^[^;]*[/+-](?:xml|html|csv|toml|msgpack|cbor|protobuf|urlencoded)\s*(?:;|$)/i

function isRecordOrList(body: unknown): boolean {
  return (
    typeof body === 'object' &&
    body !== null &&
    !(dispatch in body || body instanceof Error || isWritten(body))
  )
}

/** Fastify serializes data only under a content type of JSON. */
function sendUnderAnyType(reply: FastifyReply, data: unknown): void {
  if (mediaTypeOf(reply)?.includes('json') !== false) return sendJson(reply, data)
  serializeWith(reply, (each) => jsonTextOf(reply, each))
  reply.send(unlikeBytes(data))
}
