import { HttpError } from './http-error.js'

/** The part of a request that a value came from. */
export type Location = 'body' | 'query' | 'header' | 'cookie' | 'path'

/** One reason why a value does not fit its schema. It never holds the value. */
export interface Issue {
  /** A JSON Pointer to the field; empty for the whole value. */
  pointer: string
  /** The schema keyword that failed, such as `required` or `minimum`. */
  keyword: string
  message: string
}

/** A 400 whose problem document lists the fields at fault under `errors`. */
export class ValidationError extends HttpError {
  override readonly name = 'ValidationError'
  readonly errors: (Issue & { in: Location })[]

  constructor(location: Location, issues: readonly Issue[]) {
    const errors = issues.map((issue) => ({ in: location, ...issue }))
    const [first] = errors
    const place = first?.pointer ? `${location} ${first.pointer}` : location
    const more = errors.length > 1 ? ` (and ${errors.length - 1} more)` : ''
    super(400, `Invalid ${place}: ${first?.message ?? 'refused'}${more}`, { problem: { errors } })
    this.errors = errors
  }
}
