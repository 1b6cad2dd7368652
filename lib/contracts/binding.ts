import type { FastifyRequest } from 'fastify'
import type { Decoded } from '../codecs/codec.js'
import type { FormatRegistry } from '../codecs/registry.js'
import { ScopeValue } from '../compat/scopes.js'
import type { ReceivedFile } from '../http/uploaded-file.js'
import type { RequestPart } from '../http/route-schemas.js'
import type { SchemaCompiler } from '../schemas/compiler.js'
import type { AnySchema } from '../schemas/dialects/index.js'

/**
 * The schema compiler, with a scope's formats and limits. Writer: `binding`.
 * Readers: lib/controllers, `negotiation`, `realtime`, media.ts.
 */
export const compilerOf = new ScopeValue<SchemaCompiler>()

/** A scope's wire formats. Writer: `binding`. Readers: `negotiation`, media.ts. */
export const formatsOf = new ScopeValue<FormatRegistry>()

/** The token's header, in the scopes where `csrf` decides about other origins' forms. Writer: `csrf`. Readers: `binding`, lib/description. */
export const csrfHeaderOf = new ScopeValue<string>()

/** A request's body as `binding` read it, before any schema was applied. */
export interface ParsedBody {
  /** The name of its format. */
  format: string
  decoded: Decoded
  /** After decompression. `undefined` for a body that was not kept whole. */
  bytes: Buffer | undefined
  /** Those of a multipart body, in the order sent. */
  files?: readonly ReceivedFile[]
  /** What readers such as `readForm` have made of a multipart body. */
  readValues?: unknown[]
}

/** On a request. Writer: `binding`. Readers: `csrf`, `routing`. */
export const kParsedBody = Symbol('parsed body')

export type WithParsedBody = FastifyRequest & { [kParsedBody]?: ParsedBody }

export function parsedBodyOf(request: FastifyRequest): ParsedBody | undefined {
  return (request as WithParsedBody)[kParsedBody]
}

/** The schemas that each bind one part of a request by themselves. The route's `schema` only has their `description`. */
export interface SharedPart {
  schemas: readonly AnySchema[]
  description: AnySchema
}

/** In a route's `config`: its `SharedPart`s. Writer: lib/controllers. Reader: `binding`. */
export const kSharedParts = Symbol('shared parts')

export type SharedParts = Partial<Record<RequestPart, SharedPart>>

/**
 * The bound values that have no property on Fastify's request, and the raw values that binding replaced.
 * Writer: `binding`. Readers: lib/controllers, `negotiation`.
 */
export interface Bound {
  /** Keyed as in the route's `schema.headers`. */
  headers: unknown
  cookies: unknown
  /** Only for a body that another parser has read. */
  given: { body: unknown } | undefined
  /** Why the body's format cannot fit it to the schema. It is kept for validation, under `attachValidation`. */
  formatError: Error | undefined
  rawQuery: unknown
  rawParams: unknown
  /** For each `SharedPart`: gives the value of one of its schemas. */
  shared: Partial<Record<RequestPart, (index: number) => unknown>> | undefined
}

const kBound = Symbol('bound')

export function boundOf(request: FastifyRequest & { [kBound]?: Bound }): Bound {
  return (request[kBound] ??= {
    headers: undefined,
    cookies: undefined,
    given: undefined,
    formatError: undefined,
    rawQuery: undefined,
    rawParams: undefined,
    shared: undefined,
  })
}
