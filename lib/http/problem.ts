import type { FastifyReply } from 'fastify'
import { IrisError, ThrownValue } from '../core/errors.js'
import { toPointerStep } from '../core/helpers.js'
import {
  BareStatus,
  HttpError,
  isErrorStatus,
  statusText,
  type Headers,
  type Location,
} from '../core/http-error.js'
import { removeCacheLifetime } from './cache-control.js'
import { LOCATIONS, type RequestPart } from './route-schemas.js'

/** An RFC 9457 problem document. Members of your own are sent as they are. */
export interface Problem {
  /** From 400 to 599. Default: 400. */
  status?: number
  /** A URI that names the kind of problem. Default: `about:blank`. */
  type?: string
  /** Default: the text of the status. */
  title?: string
  /** What went wrong this time. */
  detail?: string
  instance?: string
  [member: string]: unknown
}

/** A problem document as it is sent, with its defaults filled in. */
export interface FullProblem extends Problem {
  status: number
  type: string
  title: string
  /** The fields at fault, where the request did not fit its schema. */
  errors?: { in: Location; pointer: string; keyword: string; message: string }[]
}

interface AjvIssue {
  instancePath?: string
  keyword?: string
  message?: string
  params?: { missingProperty?: string }
}

const MAX_AJV_ISSUES = 20

/** What Fastify, its plugins, http-errors and the clients of other services put on an error. */
interface ErrorFields {
  statusCode?: unknown
  status?: unknown
  code?: unknown
  message?: string
  expose?: unknown
  headers?: Headers | null
  response?: unknown
  validation?: unknown
  validationContext?: string
}

function fieldsOf(thrown: unknown): ErrorFields {
  return Object(thrown instanceof ThrownValue ? thrown.cause : thrown) as ErrorFields
}

/** The status that an error names, in either of Fastify's spellings. */
function statusIn({ statusCode, status }: ErrorFields): number | undefined {
  return [statusCode, status].find(isErrorStatus)
}

/** Whether it is a mistake in the program, or tells how another service answered us. No part of it is for our client. */
function isInternal(error: ErrorFields): boolean {
  if (error instanceof IrisError) return true
  return error.expose !== true && (error.headers ?? error.response ?? null) !== null
}

/** The status for what was thrown. An error that names none keeps `statusSet`, the reply's own, if that is a 4xx. */
function statusFor(thrown: unknown, statusSet: number): number {
  if (thrown instanceof HttpError) return thrown.statusCode
  const error = fieldsOf(thrown)
  if (isInternal(error)) return 500
  const status = statusIn(error)
  if (status === undefined) return statusSet >= 400 && statusSet < 500 ? statusSet : 500
  // Fastify and its plugins use 503 for a handler timeout or shed load. It is kept, since clients retry on it.
  const isOverload = status === 503 && typeof error.code === 'string' && error.code.startsWith('FST_')
  return status < 500 || isOverload || error.expose === true ? status : 500
}

/** Whether the client gets the message and headers of what was thrown. */
export function isForClient(thrown: unknown): boolean {
  if (thrown instanceof HttpError) return true
  const error = fieldsOf(thrown)
  const status = statusIn(error)
  return status !== undefined && !isInternal(error) && (error.expose ?? status < 500) === true
}

/** The error as the client may see it. One that was not meant for the client loses its message and headers. */
export function toHttpError(thrown: unknown, statusSet = 500): HttpError {
  if (thrown instanceof HttpError) return thrown
  const error = fieldsOf(thrown)
  const status = statusFor(thrown, statusSet)
  if (!isForClient(thrown)) return new HttpError(status, undefined, { cause: thrown })
  const { message, validation, validationContext } = error
  const headers = error.headers ?? undefined
  const errors = Array.isArray(validation)
    ? (validation as AjvIssue[]).slice(0, MAX_AJV_ISSUES).map((issue) => fromAjv(issue, validationContext))
    : undefined
  return new HttpError(status, message, { cause: thrown, headers, problem: errors && { errors } })
}

/** Stands for its `cause`, an error that was returned and not thrown. */
export class ReturnedError extends HttpError {}

/** Returning an error says that its message is for the client, and makes its status 400 unless it names one. */
export function returnedError(error: Error & ErrorFields): HttpError {
  if (error instanceof HttpError) return error
  if (isInternal(error)) return new ReturnedError(500, undefined, { cause: error })
  const message = error.expose === false ? undefined : error.message
  return new ReturnedError(statusIn(error) ?? 400, message, {
    cause: error,
    headers: error.headers ?? undefined,
  })
}

function fromAjv({ instancePath = '', keyword, message, params }: AjvIssue, part = 'body'): object {
  const missing = params?.missingProperty && toPointerStep(params.missingProperty)
  const pointer = missing === undefined ? instancePath : `${instancePath}/${missing}`
  return { in: LOCATIONS[part as RequestPart] ?? part, pointer, keyword, message }
}

export function problemOf({ statusCode, message, problem }: HttpError): Problem {
  const detail = message === statusText(statusCode) || message === '' ? undefined : message
  return { type: 'about:blank', title: statusText(statusCode), detail, ...problem, status: statusCode }
}

/** These would make a client decode, verify or save an error's body as if it were the one it replaced. */
const BODY_HEADERS = ['content-encoding', 'content-disposition', 'content-digest', 'repr-digest', 'digest']
const RESOURCE_HEADERS = ['etag', 'last-modified', 'content-location', 'age']
/** A 4xx may mean these, as a 409 does `Location` and a 416 `Content-Range`. A 5xx does not. */
const OUTCOME_HEADERS = ['location', 'refresh', 'content-range']

/** Removes the headers that belonged to the response which this error replaces. */
export function removeAbandonedHeaders(reply: FastifyReply, error: unknown): void {
  const present = Object.keys(reply.getHeaders())
  // Most refusals come before any header is set.
  if (present.length === 0) return
  const remove = (names: string[]): void => {
    for (const name of present) if (names.includes(name)) reply.removeHeader(name)
  }
  if (!isChosenStatus(error, reply)) removeCacheLifetime(reply)
  remove(BODY_HEADERS)
  if (error instanceof BareStatus) return
  remove(RESOURCE_HEADERS)
  if (statusFor(error, reply.statusCode) >= 500) remove(OUTCOME_HEADERS)
}

/** Whether the route chose this status along with its headers, as it may for a 404 that caches can keep. */
function isChosenStatus(error: unknown, reply: FastifyReply): boolean {
  return (
    error instanceof BareStatus &&
    !reply.request.is404 &&
    [reply.statusCode, 404, 410].includes(error.statusCode)
  )
}
