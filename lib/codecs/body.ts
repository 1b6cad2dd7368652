import type { FastifyRequest } from 'fastify'
import type { Dialect } from '../schemas/dialect.js'

/** A request's body as `binding` read it, before any schema was applied. */
export interface ParsedBody {
  /** What a schema is applied to. Binding never changes it. */
  tree: unknown
  dialect: Dialect
  /** After decompression. `undefined` for a body that was not kept whole. */
  bytes: Buffer | undefined
}

export const kParsedBody = Symbol('parsed body')

export type WithParsedBody = FastifyRequest & { [kParsedBody]?: ParsedBody | null }

export function parsedBodyOf(request: FastifyRequest): ParsedBody | undefined {
  return (request as WithParsedBody)[kParsedBody] ?? undefined
}

/** For a forwarded raw request whose body cannot be read again: what the first route made of it. */
export const forwardedBodies = new WeakMap<object, ParsedBody>()
