import type { FastifyRequest } from 'fastify'

/** What binding keeps beside a request: the results that have no place on it, and the sources that it replaced. */
export interface Bound {
  headers: unknown
  cookies: unknown
  /** Only for a body that another parser has read. */
  given: { body: unknown } | undefined
  rawQuery: unknown
  rawParams: unknown
}

const kBound = Symbol('bound')

export function boundOf(request: FastifyRequest & { [kBound]?: Bound }): Bound {
  return (request[kBound] ??= {
    headers: undefined,
    cookies: undefined,
    given: undefined,
    rawQuery: undefined,
    rawParams: undefined,
  })
}

/** The value of the route's `schema.headers`, keyed as in the schema. */
export function boundHeaders(request: FastifyRequest): unknown {
  return boundOf(request).headers
}

/** The value of the route's `schema.cookies`. */
export function boundCookies(request: FastifyRequest): unknown {
  return boundOf(request).cookies
}
