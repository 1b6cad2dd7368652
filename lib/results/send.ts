import type { FastifyReply, FastifyRequest } from 'fastify'
import { interceptSend } from '../compat/reply-send.js'
import { IrisError, toError } from '../core/errors.js'
import { isThenable } from '../core/helpers.js'
import { BareStatus, type HttpError } from '../core/http-error.js'
import { mediaTypeOf } from '../http/headers.js'
import { returnedError } from '../http/problem.js'
import { isBinary, isBlob, sendBinary, sendBlob, sendEmpty, type Sending } from './bodies.js'
import { checkResponse, isResponse, sendResponse } from './fetched.js'
import { sendJson } from './json.js'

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

/** For the compiler only: the key of what a result will send. */
export declare const carried: unique symbol

/** A result whose data the compiler checks against `@Returns`. `Status` is `undefined` where it sets none. */
export interface DataResult<Data, Status> extends Result {
  readonly [carried]?: { data: Data; status: Status }
}

/** A result whose items the compiler checks against `@Events` or `@Returns`. */
export interface EventsResult<Item> extends Result {
  readonly [carried]?: { item: Item }
}

/** A result with no data to check. Beside a bare `Result`, the compiler would infer that type for a method's other results too. */
export interface PlainResult extends Result {
  readonly [carried]?: { isPlain: true }
}

/** The key of a result's `Preview`. */
export const kPreview = Symbol('preview')

/** What is known of a result with `[dispatch]` before it is sent. */
export interface Preview {
  status?: number
  /** What goes through the response schema. */
  data?: unknown
  /** What is sent as a returned value would be. */
  body?: unknown
  /** The content type of `body`. */
  type?: string
}

/** What a route's `@Returns` and `@Produces` say of its results. */
export interface ResultRules {
  /** Sends data: an object, a list, a number, or another scalar that the schema takes. */
  sendData: (reply: FastifyReply, data: unknown) => void
  /** What `kindsTakenBy` gives for the schema of a status, if it has one. */
  kindsFor?: (status: number) => ReadonlySet<string> | undefined
  /** The status that `undefined` gives in place of one that promises a body. */
  statusOfNothing?: (status: number) => number | undefined
}

const NO_RULES: ResultRules = { sendData: sendJson }

/** How a result is to be sent. */
export interface Answer {
  status: number
  /** What goes through the response schema, if anything does. */
  data?: unknown
  /** A failure is the caller's to handle. */
  send: () => Sending
}

/** The table of results in `docs/reference/controllers.md`. It sends nothing, and throws for what cannot be sent. */
export function answerTo(
  reply: FastifyReply,
  result: unknown,
  rules = NO_RULES,
  status = reply.statusCode,
): Answer {
  // The method has replied, or will.
  if (result === reply) return { status, send: () => undefined }
  if (isData(reply, result, rules, status))
    return { status, data: result, send: () => void rules.sendData(reply, result) }
  if (result === null || result === false) return emptyAnswer(reply, 404)
  if (result === true) return emptyAnswer(reply, status === 200 ? 204 : status)
  if (result === undefined) return emptyAnswer(reply, statusOfNothing(reply, rules, status))
  if (typeof result === 'function' || typeof result === 'symbol')
    throw new TypeError(`A ${typeof result} cannot be sent as a response`)
  if (dispatch in Object(result)) return ownAnswer(reply, result as Result, rules, status)
  if (!(result instanceof Error)) return writtenAnswer(reply, result, rules, status)
  const error = returnedError(result)
  return { status: error.statusCode, send: () => void reply.send(error) }
}

/** Text, a boolean and `null` are data only where the schema takes them. A codec may take text that has no content type. */
function isData(reply: FastifyReply, result: unknown, rules: ResultRules, status: number): boolean {
  if (typeof result === 'number' || typeof result === 'bigint') return true
  if (typeof result === 'object' && result !== null) {
    if (dispatch in result) return false
    return (
      result.constructor === Object ||
      Array.isArray(result) ||
      !(result instanceof Error || isWritten(result))
    )
  }
  const kinds = result === undefined ? undefined : rules.kindsFor?.(status)
  if (typeof result === 'string' && kinds?.has('codec') && !reply.hasHeader('content-type')) return true
  return kinds?.has(result === null ? 'null' : typeof result) === true
}

/** Whether a value is a body as it stands: text, bytes, a stream, a `Blob` or a `Response`. */
export function isWritten(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'string'
  return isBinary(value) || isBlob(value) || isResponse(value)
}

function statusOfNothing({ request: { method } }: FastifyReply, rules: ResultRules, status: number): number {
  const usual = method === 'GET' || method === 'HEAD' ? 404 : 204
  return rules.statusOfNothing?.(status) ?? (status === 200 ? usual : status)
}

function emptyAnswer(reply: FastifyReply, status: number): Answer {
  return { status, send: () => void sendStatus(reply, status) }
}

function ownAnswer(reply: FastifyReply, result: Result, rules: ResultRules, statusSet: number): Answer {
  const { status = statusSet, data, body, type } = (result as { [kPreview]?: Preview })[kPreview] ?? {}
  function send(): Sending {
    const outcome = result[dispatch](reply.request, reply)
    return outcome !== reply && isThenable(outcome) ? outcome : undefined
  }
  if (body === undefined) return { status, data, send }
  const inner = isWritten(body)
    ? writtenAnswer(reply, body!, rules, status, type)
    : answerTo(reply, body, rules, status)
  return { ...inner, send }
}

function writtenAnswer(
  reply: FastifyReply,
  body: NonNullable<unknown>,
  rules: ResultRules,
  status: number,
  type = mediaTypeOf(reply),
): Answer {
  if (isResponse(body)) {
    if (checkResponse(body).body !== null)
      refuseUnfiltered(rules, body.status, body.headers.get('content-type'))
    return { status: body.status, send: () => sendResponse(reply, body) }
  }
  refuseUnfiltered(rules, status, type ?? (isBlob(body) ? body.type : undefined))
  if (typeof body === 'string') return { status, send: () => void reply.send(body) }
  return { status, send: () => (isBlob(body) ? sendBlob(reply, body) : sendBinary(reply, body)) }
}

/** JSON, and the types that text and bytes get when none is chosen. */
const MAY_BE_JSON = /^$|json|^text\/plain|^application\/octet-stream/i

function refuseUnfiltered(rules: ResultRules, status: number, type: string | null | undefined): void {
  const kinds = rules.kindsFor?.(status)
  if (kinds === undefined || !MAY_BE_JSON.test(type ?? '')) return
  const takes = (...some: string[]): boolean => some.some((kind) => kinds.has(kind))
  const isFiltering = takes('object', 'array', 'tuple', 'codec')
  if (takes('any', 'custom') || (takes('string') && !isFiltering)) return
  if (takes('bytes', 'upload') && !type?.includes('json')) return
  throw new IrisError(
    'IRIS_RESULT_SHAPE',
    'The result is text, bytes, a stream or a Response, which @Returns cannot filter. Return the data itself, or ' +
      "json(data, { status, headers }). For another kind of body, state its type: response({ type: 'text/csv', body }).",
  )
}

/** Sends a result, and hands a failure to the error handlers. It never throws. */
export function sendResult(reply: FastifyReply, result: unknown, rules = NO_RULES): void {
  try {
    answerTo(reply, result, rules)
      .send()
      ?.then(undefined, (error) => sendFailure(reply, error))
  } catch (error) {
    sendFailure(reply, error)
  }
}

/** The error that a socket's result stands for, if it would refuse an ordinary request. */
export function refusalIn(result: unknown): HttpError | undefined {
  if (result === null || result === false) return new BareStatus(404)
  return result instanceof Error ? returnedError(result) : undefined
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
