import { toAjvError, type AjvError } from './ajv-errors.js'
import { IrisError } from './errors.js'
import { http } from './node-modules.js'

/** Response headers by name. */
export type Headers = Readonly<Record<string, string | number | string[]>>

export interface HttpErrorOptions extends ErrorOptions {
  /** Headers for the response, such as `Retry-After`. */
  headers?: Headers
  /** More members for the problem document, such as `type`, `title` or your own. */
  problem?: Readonly<Record<string, unknown>>
}

/**
 * An error whose status and message are meant for the client. A 4xx is an expected answer, and has no stack trace.
 *
 * @example
 * throw new HttpError(409, 'That title is taken', { problem: { type: '/problems/duplicate' } })
 */
export class HttpError extends Error {
  declare readonly name: string
  declare readonly statusCode: number
  declare readonly headers: Headers | undefined
  declare readonly problem: Readonly<Record<string, unknown>> | undefined

  constructor(statusCode: number, message?: string, options: HttpErrorOptions = {}) {
    const { stackTraceLimit } = Error
    // `Reflect.set` does not throw where the app has frozen the built-ins.
    if (statusCode < 500) Reflect.set(Error, 'stackTraceLimit', 0)
    try {
      super(message ?? statusText(statusCode), options)
    } finally {
      Reflect.set(Error, 'stackTraceLimit', stackTraceLimit)
    }
    if (!isErrorStatus(statusCode)) {
      throw new IrisError(
        'IRIS_STATUS',
        `HttpError needs a status from 400 to 599, not ${String(statusCode)}.`,
      )
    }
    this.name = 'HttpError'
    this.statusCode = statusCode
    this.headers = options.headers
    this.problem = options.problem
  }
}

/** A status with no body, such as a returned `null`, on its way to the error handlers. */
export class BareStatus extends HttpError {}

export function isErrorStatus(status: unknown): status is number {
  return Number.isInteger(status) && (status as number) >= 400 && (status as number) <= 599
}

export function statusText(status: number): string {
  return http.STATUS_CODES[status] ?? `Status ${status}`
}

/** The part of a request that a value came from. */
export type Location = 'body' | 'query' | 'header' | 'cookie' | 'path'

/** One reason why a value does not fit its schema. It never holds the value. */
export interface Issue {
  /** A JSON Pointer to the field; empty for the whole value. */
  pointer: string
  /** The schema keyword that failed, such as `required` or `minimum`. */
  keyword: string
  message: string
  /** The schema that has the keyword. It is not sent to the client. */
  schema?: Readonly<Record<string, unknown>>
  /** The bound that failed, where a schema's own library reports one. It is not sent to the client. */
  limit?: number
}

const CONTEXTS = {
  body: 'body',
  query: 'querystring',
  header: 'headers',
  cookie: 'cookies',
  path: 'params',
} as const

/** A 400 whose problem document lists the fields at fault under `errors`. */
export class ValidationError extends HttpError {
  override readonly name = 'ValidationError'
  /** The code of Fastify's own validation errors. */
  readonly code: string = 'FST_ERR_VALIDATION'
  readonly errors: (Issue & { in: Location })[]
  /** `errors` in Fastify's shape, for an app's own error handler. */
  readonly validation: AjvError[]
  /** The key of the route's `schema` that refused the request. */
  readonly validationContext: 'body' | 'querystring' | 'headers' | 'cookies' | 'params'

  constructor(location: Location, issues: readonly Issue[]) {
    const errors = issues.map(({ pointer, keyword, message }) => ({
      in: location,
      pointer,
      keyword,
      message,
    }))
    const [first] = errors
    const place = first?.pointer ? `${location} ${first.pointer}` : location
    const more = errors.length > 1 ? ` (and ${errors.length - 1} more)` : ''
    super(400, `Invalid ${place}: ${first?.message ?? 'refused'}${more}`, { problem: { errors } })
    this.errors = errors
    this.validation = issues.map(toAjvError)
    this.validationContext = CONTEXTS[location]
  }
}
